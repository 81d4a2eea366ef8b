"""Runs a traced function in NumPy. For small work that is done long before XLA would have compiled it.

Every array has one more axis than in the trace, its last: the lanes. Its length is the number of data sets, or 1 for
a value that they share. So one trace serves a batch of any size, and JAX need not `vmap` it.
"""
