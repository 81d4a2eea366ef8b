"""Pure functions of one sample, which `jit` and `vmap` accept. They return a status and never raise."""
