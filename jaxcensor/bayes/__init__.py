"""Priors, posteriors and Bayes estimates."""
