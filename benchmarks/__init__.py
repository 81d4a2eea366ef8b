"""Speed against other packages. Run them all with `python -m benchmarks`."""
