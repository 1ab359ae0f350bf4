"""How loops are compiled with Numba, and the mathematics that they share.

`compiled` has the decorators, and is the only module that imports `numba_internals`.
`vector_math` has powers and means that vectorise, and `normals` normal draws that do.
"""
