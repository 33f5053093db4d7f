"""The detectors that the paper compares with, in floating point. ``catalogue`` names them."""
