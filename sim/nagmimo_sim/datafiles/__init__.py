"""Users' array files: NumPy, MATLAB and HDF5, in the layouts that people really save."""
