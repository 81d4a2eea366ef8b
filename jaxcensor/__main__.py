"""`python -m jaxcensor`."""

from jaxcensor.cli import console

raise SystemExit(console())
