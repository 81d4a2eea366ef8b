"""`jc.cross_check`: one posterior by two unrelated samplers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxcensor import engine, text
from jaxcensor.analysis.bayes.diagnostics import describe_checks
from jaxcensor.analysis.bayes.posterior import posterior
from jaxcensor.analysis.bayes.result import Posterior
from jaxcensor.analysis.bayes.summaries import heading
from jaxcensor.analysis.pictures import posteriors
from jaxcensor.analysis.specify import FamilyOrModel
from jaxcensor.arguments import checked_level
from jaxcensor.estimators.bayes.credible import hpd_of_parts
from jaxcensor.estimators.bayes.losses import SquaredError
from jaxcensor.lifetime.structure import Formulas
from jaxcensor.status import Status
from jaxcensor.user.data import Batch

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STATISTICS = ("mean", "sd", "hpd_low", "hpd_high")
# The errors of standard deviations and interval ends come from this many consecutive parts of the draws.
_PARTS = 20
_LIMIT = 4.0


class Difference(NamedTuple):
    parameter: str
    statistic: str
    importance: float
    nuts: float
    error: float
    """The Monte Carlo error of the difference."""
    z: float
    """The difference in units of `error`."""
    status: str
    """"ok", or why one side's number is in doubt."""


class CrossCheck(text.Summarised):
    """Two sampled posteriors of the same parameters, side by side in `rows`."""

    def __init__(self, importance: Posterior, nuts: Posterior, level: float = 0.95) -> None:
        self.importance, self.nuts, self.level = importance, nuts, checked_level(level)
        names = list(importance.prior)
        if names != list(nuts.prior):
            raise ValueError("A cross-check needs two posteriors of the same parameters.")
        (a, a_error, a_status), (b, b_error, b_status) = (_statistics(x, self.level) for x in (importance, nuts))
        error, status = np.hypot(a_error, b_error), np.where(a_status != Status.OK, a_status, b_status)
        numbers = np.stack([a, b, error, (a - b) / error], -1).tolist()
        self.rows = [
            Difference._make([name, statistic, *numbers[i][j], Status(status[i, j]).label])
            for i, name in enumerate(names)
            for j, statistic in enumerate(_STATISTICS)
        ]

    @property
    def agrees(self) -> bool:
        """Whether both samplers are sound and no trusted difference exceeds four Monte Carlo errors.

        A mean or standard deviation that a tail rules has no Monte Carlo error, and is not compared.
        """
        return not self._objections()

    @property
    def verdict(self) -> str:
        if objections := self._objections():
            return f"Not confirmed: {'; '.join(objections)}."
        largest = max(abs(row.z) for row in self.rows if row.status == "ok")
        verdict = f"The two agree: the largest difference is {largest:.1f} Monte Carlo errors."
        if skipped := [f"the {row.statistic} of {row.parameter}" for row in self.rows if row.status != "ok"]:
            verdict += f" Not compared, and not to be trusted since a tail rules it: {', '.join(skipped)}."
        return verdict

    def summary(self) -> text.Summary:
        """The comparisons, each sampler's diagnostics and the verdict, as text."""
        header = ["parameter", "statistic", "importance", "nuts", "MC error", "z", ""]
        rows = [
            (*row[:4], float(f"{row.error:.2g}"), round(row.z, 1), "" if row.status == "ok" else row.status)
            for row in self.rows
        ]
        lines = heading(self.importance._runner, f"importance beside nuts, {100 * self.level:g}% HPD intervals")
        checks = [f"{side.method}: {describe_checks(side._runner)}" for side in (self.importance, self.nuts)]
        return text.Summary("\n".join([*lines, "", text.table(header, rows), "", *checks, self.verdict]))

    def plot(self, ax: Axes | None = None, parameter: str | None = None) -> Axes:
        """Draw the two posteriors over each other, as `Posterior.plot` draws one."""
        return posteriors.cross_check(self.importance, self.nuts, ax, parameter, self.level)

    def _objections(self) -> list[str]:
        sides = [f"{x.method} reports {x.status}" for x in (self.importance, self.nuts) if x.status != "ok"]
        if not sides and any(row.status not in ("ok", Status.TAIL_RULED.label) for row in self.rows):
            sides = ["the draws do not reach the ends of the intervals"]
        return sides + [
            f"the {row.statistic} of {row.parameter} differs by {abs(row.z):.1f} Monte Carlo errors"
            for row in self.rows
            if row.status == "ok" and not abs(row.z) <= _LIMIT
        ]


def cross_check(
    sample: Any,
    family: FamilyOrModel = "weibull",
    prior: Any = None,
    draws: int = 4000,
    seed: int = 0,
    *,
    level: float = 0.95,
    formula: Formulas | None = None,
    fixed: Mapping[str, float] | None = None,
    effect: str | None = None,
    chains: int = 4,
    start: Mapping[str, float] | None = None,
    search: str | None = None,
    design: Any = None,
) -> CrossCheck:
    """Compute one sample's posterior by importance sampling and by NumPyro's NUTS, and compare them.

    The arguments are those of `jc.posterior`; `level` is that of the HPD intervals compared.
    """
    if isinstance(sample, Batch) or getattr(sample, "batched", False):
        raise ValueError("cross_check takes one sample, such as batch[0].")
    level = checked_level(level)
    options: dict[str, Any] = {"formula": formula, "fixed": fixed, "effect": effect, "chains": chains}
    options["design"] = design
    options |= {"start": start, "search": search}
    first, second = (posterior(sample, family, prior, m, draws, seed, **options) for m in ("importance", "nuts"))
    return CrossCheck(first, second, level)


def _statistics(side: Posterior, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values, Monte Carlo errors and statuses, each (parameters, statistics)."""
    answer = side._runner.about_parameters(SquaredError(), level)
    size = len(side.weights) // _PARTS * _PARTS
    weight = side.weights[:size].reshape(_PARTS, -1)
    g = np.stack([side._draws[name][:size].reshape(weight.shape) for name in side.prior])
    with np.errstate(all="ignore"):
        squares = np.where(
            weight > 0, weight * ((g - answer.estimate[:, None, None]) / answer.sd[:, None, None]) ** 2, 0
        )
        sd_error = answer.sd / 2 * np.sqrt(_PARTS) * (squares - weight).sum(2).std(1, ddof=1)
        ends = engine.call(hpd_of_parts, g, weight / weight.sum(1, keepdims=True), level)
        # The ends of a shortest interval settle only as the cube root of the number of draws.
        end_errors = ends.std(1, ddof=1) / _PARTS ** (1 / 3)
    return (
        np.column_stack([answer.estimate, answer.sd, answer.hpd]),
        np.column_stack([answer.error, sd_error, end_errors]),
        np.column_stack([answer.status, answer.sd_status, answer.interval_status, answer.interval_status]),
    )
