"""Priors, losses and the posterior methods."""
