"""How loops are compiled with Numba, and the mathematics that they share."""
