"""Run a function on values of our own, and keep what it does as a `program.Program`.

`traced` has those values, and `recorder` the state of one run. `functions`, `reductions`, `products`,
`linalg` and `tables` state NumPy and pandas in the program's few kinds of step. A call that has no such
statement is differenced alone, by `opaque`.
"""
