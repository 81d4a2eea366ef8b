"""Runs a pure function of one data set over many: padding, tiles, threads, devices and precision."""

from jaxcensor.engine.batch import LONE_CELLS, call, call_once, run, tile_width
from jaxcensor.engine.settings import Settings, current, devices, on_host, using
from jaxcensor.engine.workload import Workload, padded_size, workload_for

__all__ = [
    "LONE_CELLS", "Settings", "Workload", "call", "call_once", "current", "devices", "on_host", "padded_size", "run",
    "tile_width", "using", "workload_for",
]  # fmt: skip
