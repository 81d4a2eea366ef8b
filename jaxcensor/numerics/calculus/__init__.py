"""Evaluating and differentiating formulas."""
