"""`files` reads text and writes files whole or not at all. `hdf5` adds formats with versions."""
