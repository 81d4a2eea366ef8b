"""Runs a traced function in NumPy. For small work that is done long before XLA would have compiled it."""
