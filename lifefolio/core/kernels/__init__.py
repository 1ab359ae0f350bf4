"""How loops are compiled with Numba, and the mathematics that they share.

`compiled` has the decorators, and is the only module that imports `numba_internals`.
`interrupts` makes Ctrl-C safe and prompt in compiled code and in pools of threads.
`vector_math` has powers and means that vectorise, and `normals` normal draws that do.
"""
