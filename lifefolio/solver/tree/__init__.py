"""The exact solution of a small model, on its event tree (Haliassos and Michaelides, section 4.1).

`nodes` lays out every history and its linear budget. `newton` solves all nodes' choices at once,
with the Newton system that `backward` factorises. `solve` is the entry, and makes the table.
"""
