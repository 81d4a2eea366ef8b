"""The maximum likelihood estimator and its relatives, one a file."""
