"""The compiled default path. It follows :mod:`nagmimo.algorithm` module by module, one frame at a time."""
