"""Confidence intervals, one kind a file."""
