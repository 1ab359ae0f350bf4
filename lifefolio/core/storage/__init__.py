"""Files that are written whole or not at all, and HDF5 formats with versions."""
