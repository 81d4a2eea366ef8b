"""The censored log-likelihood of one sample, and its derivatives."""
