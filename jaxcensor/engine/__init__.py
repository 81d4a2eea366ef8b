"""Runs a pure function of one sample over many: padding, tiles, threads, devices and precision."""

from jaxcensor.engine.batch import LONE_CELLS, call, call_once, run, tile_width
from jaxcensor.engine.samples import bare, effort_for, layout_of, over_samples, padded, padded_size, rows_for, suited
from jaxcensor.engine.settings import Settings, current, devices, on_host, using

__all__ = [
    "LONE_CELLS", "Settings", "bare", "call", "call_once", "current", "devices", "effort_for", "layout_of", "on_host",
    "over_samples", "padded", "padded_size", "rows_for", "run", "suited", "tile_width", "using",
]  # fmt: skip
