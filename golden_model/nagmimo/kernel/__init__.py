"""The compiled detector: the same bits as :mod:`nagmimo.algorithm`, a frame at a time."""
