"""What a function sees, while it is recorded, in place of the libraries that NumPy's protocols do not reach.

`twins` runs the user's own code objects with other globals, closures and defaults, in which names lead to the
stand-ins of `library`. Nothing of the user's or of a library's is changed, so threads and nested fits are
safe.
"""
