"""Special functions, calculus and solvers: nothing of lifetimes, and all that rests on JAX's internals."""
