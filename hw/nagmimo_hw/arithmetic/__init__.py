"""Pipelined fixed-point arithmetic that knows nothing of the detector."""
