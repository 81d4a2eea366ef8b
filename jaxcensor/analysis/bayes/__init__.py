"""`jc.posterior`, `jc.cross_check` and what follows from a posterior."""
