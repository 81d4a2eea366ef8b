"""`jc.fit`, `jc.compare` and what follows from a fit."""
