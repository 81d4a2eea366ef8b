"""The one way up: results find their plots by name, so no estimator imports the report layer."""

from __future__ import annotations

from importlib import import_module
from typing import Any


def draw(name: str, *args: Any, **options: Any) -> Any:
    """Call the function `name` of `jaxcensor.report.plots`, loading Matplotlib on first use."""
    return getattr(import_module("jaxcensor.report.plots"), name)(*args, **options)


def tabulate(summary: Any, style: str, **options: Any) -> str:
    """A study's summary as "text", "markdown", "latex" or "csv"."""
    return import_module("jaxcensor.report.tables").render(summary, style, **options)
