"""Which interval a user asks for, checked; and the intervals of a fit's parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jaxcensor.analysis.classical.requirements import require_interval
from jaxcensor.analysis.methods import INTERVALS
from jaxcensor.arguments import checked_level, whole, whole_number
from jaxcensor.errors import unknown
from jaxcensor.estimators.methods import IntervalKind
from jaxcensor.likelihood.model import Model

RESAMPLES, MOST_RESAMPLES = 2000, 10_000_000
SIDES = ("both", "lower", "upper")


@dataclass(frozen=True)
class Request:
    level: float = 0.95
    method: str = "wald"
    side: str = "both"
    resamples: int = RESAMPLES
    seed: int = 0
    design: Any = None

    def __post_init__(self) -> None:
        checked_level(self.level)
        require_interval(self.method)
        if self.side not in SIDES:
            raise ValueError(unknown("side", self.side, SIDES))
        if self.side != "both" and self.level <= 0.5:
            raise ValueError(f"A one-sided bound needs a level above 0.5, got {self.level!r}.")
        whole_number("resamples", whole("resamples", self.resamples, 2), most=MOST_RESAMPLES)
        whole_number("seed", whole("seed", self.seed, 0), 0, 2**63 - 1)
        if self.design is not None and not (hasattr(self.design, "draw") or isinstance(self.design, Mapping)):
            raise TypeError(
                f"design must be one of jc.designs with all its constants given, or "
                f"for a jc.model its simulator's settings; got {self.design!r}."
            )

    def check_for(self, estimator: str, robust: bool = False) -> None:
        """Refuse what does not go with a fit by this estimator, or would have no effect."""
        require_interval(self.method, estimator, robust)
        if not self.resampled and (self.resamples != RESAMPLES or not (self.design is None or self.kind.takes_design)):
            raise ValueError(
                f"resamples and design are for the methods bootstrap, bca and bootstrap_t, not {self.method}; "
                "rstar takes a design."
            )

    @property
    def kind(self) -> IntervalKind:
        return INTERVALS[self.method]

    @property
    def resampled(self) -> bool:
        return self.kind.resampled

    @property
    def central(self) -> float:
        """The level of the two-sided interval that has the wanted ends."""
        return self.level if self.side == "both" else 2 * self.level - 1

    @property
    def wanted(self) -> tuple[bool, bool]:
        """Whether the low end is asked for, and the high."""
        return self.side != "upper", self.side != "lower"

    def describe(self) -> str:
        sided = "" if self.side == "both" else f", one-sided ({self.side} bounds)"
        return f"Intervals: {self.kind.title}{sided}"


class Intervals(dict[str, tuple[Any, Any]]):
    """(low, high) by parameter."""

    status: dict[str, Any]
    """By parameter: "ok", or why an end is NaN."""
    failed: Any
    """How many resamples had no estimate."""

    def grouped(self, model: Model) -> Intervals:
        """With the ends of a vector's elements as two arrays."""
        low, high = (model.grouped({name: ends[side] for name, ends in self.items()}) for side in (0, 1))
        found = Intervals({name: (low[name], high[name]) for name in low})
        found.status, found.failed = model.grouped(self.status), self.failed
        return found
