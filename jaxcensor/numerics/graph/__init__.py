"""Formulas of scalars as graphs: differentiated symbolically, then run by NumPy or handed to XLA."""
