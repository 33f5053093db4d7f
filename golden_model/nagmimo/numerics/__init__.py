"""Number formats, and the float and fixed-point arithmetic that the algorithm is written over."""
