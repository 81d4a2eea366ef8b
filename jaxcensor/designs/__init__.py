"""Censoring designs: the ways in which a simulated unit's lifetime comes to be seen."""

from jaxcensor.designs.custom import Custom
from jaxcensor.designs.inspection import CurrentStatus, Grouped, Middle, Visits
from jaxcensor.designs.stopping import Complete, Hybrid, Progressive, RandomRight, TypeI, TypeII

__all__ = [
    "Complete", "CurrentStatus", "Custom", "Grouped", "Hybrid", "Middle", "Progressive", "RandomRight", "TypeI",
    "TypeII", "Visits",
]  # fmt: skip
