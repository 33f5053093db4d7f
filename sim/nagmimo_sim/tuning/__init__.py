"""Searching the run-time settings for a set of channels."""
