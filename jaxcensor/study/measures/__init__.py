"""Bias, mean squared error, coverage and their Monte Carlo errors."""
