"""What the estimators know of a model: its parameters, and bound to data its log-likelihood.

`jaxcensor.lifetime` implements this for a family of distributions, and `jaxcensor.user` for a function in plain JAX.
"""
