"""Run a program as machine code, made through llvmlite.

`values` writes LLVM's text from arithmetic on its own values, so `partials` can run the rules of `rules` on
them. `machine` compiles that text. `tape` runs any program one element at a time, from the flat list that
`unrolling` makes.
"""
