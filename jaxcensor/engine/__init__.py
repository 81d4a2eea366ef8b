"""Runs a pure function of one sample over many: padding, tiles, threads, devices and precision."""

from jaxcensor.engine.batch import call, call_once, run, tile_width
from jaxcensor.engine.samples import over_samples, padded, padded_size, precision_for
from jaxcensor.engine.settings import Settings, current, devices, using

__all__ = [
    "Settings", "call", "call_once", "current", "devices", "over_samples", "padded", "padded_size", "precision_for",
    "run", "tile_width", "using",
]  # fmt: skip
