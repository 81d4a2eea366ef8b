"""Censoring designs and simulation studies."""
