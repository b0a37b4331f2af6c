"""Exact first and second derivatives of a program, in NumPy.

`replay` runs it on a `jet.Jet`: a value, with its partials in a few *indices* such as ``x @ b``. Elementwise
operations apply the chain rule to those partials. An operation that mixes elements (`rearrange`, `linear`)
makes a new index, which knows its Jacobian (`terms`) and how to pass a weight back to its sources. `sweep`
adds it up.
"""
