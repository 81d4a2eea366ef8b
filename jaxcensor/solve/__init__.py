"""Maximiser, root finder and quadrature: pure functions that jit and vmap accept."""
