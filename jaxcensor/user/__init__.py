"""`jc.model`: a user's log-likelihood in plain JAX, as a `Model`. JAX itself differentiates it."""
