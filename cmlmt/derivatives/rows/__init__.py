"""Run the part of a program in which rows are independent as one kernel, on vectors and threads.

`form` finds what is done to one row: a chain of scalar operations on a few *indices*, such as ``x @ b``.
`plan` lists what a pass does to each block of rows, derivatives included, in the instructions of `blocks`.
`kernel` runs a pass, and `back_end` joins passes with the rest of the program.
"""
