"""Maxima, roots, integrals and small matrices."""
