"""The censored log-likelihood of one sample as graphs, and its derivatives."""
