"""Goodness-of-fit tests whose p-values allow for the fitting."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor import text
from jaxcensor.analysis.simulated.refits import Refits
from jaxcensor.analysis.simulated.statistics import TITLES, statistics, textbook_p_values
from jaxcensor.data.layout import has_intervals
from jaxcensor.designs.observed import apparent_design
from jaxcensor.errors import warn
from jaxcensor.lifetime.model import require_family

if TYPE_CHECKING:
    from jaxcensor.analysis.classical.result import Fit


@dataclass(frozen=True, repr=False)
class Test:
    """For a batch each number is an array, with NaN where there is no estimate."""

    statistic: Any
    p_value: Any
    """From the refits: (1 + those at least as far from their own fit) / (1 + all that have an estimate)."""
    _textbook: Callable[[], Any]

    @property
    def textbook_p_value(self) -> Any:
        """For a complete sample, the p-value that takes the parameters as known. It is too large. Else None."""
        return self._textbook()

    def __repr__(self) -> str:
        return f"Test(statistic={self.statistic}, p_value={self.p_value})"


@dataclass(frozen=True, repr=False)
class Goodness(text.Summarised):
    ks: Test
    cvm: Test
    ad: Test
    design: Any
    resamples: int
    failed: Any
    """How many of the simulated samples have no estimate, and are left out."""

    def summary(self) -> text.Summary:
        """The tests of one sample, or how often those of a batch reject."""
        tests, notes = {title: getattr(self, key) for key, title in TITLES.items()}, self._notes()
        if np.ndim(self.failed):
            header = ["test", "samples tested", "with p up to 0.05"]
            rows: list[tuple[object, ...]] = [
                (k, np.isfinite(x.p_value).sum(), (x.p_value <= 0.05).sum()) for k, x in tests.items()
            ]
        else:
            header = ["test", "statistic", "p-value", "textbook p-value"][: 3 + (self.ks.textbook_p_value is not None)]
            rows = [
                (k, x.statistic, text.Decimals(x.p_value, 4), text.Decimals(x.textbook_p_value, 4))[: len(header)]
                for k, x in tests.items()
            ]
        if np.any(self.failed):
            notes.append(f"{np.sum(self.failed):,} of the samples drawn have no estimate, and are left out.")
        return text.Sheet([], [(header, rows)], notes).summary()

    def _notes(self) -> list[str]:
        notes = [f"The p-values are from refitting {self.resamples:,} samples drawn with {self.design!r}."]
        if np.ndim(self.failed) == 0 and self.ks.textbook_p_value is not None:
            notes.append("A textbook p-value takes the parameters as known, and so is too large.")
        return notes


def p_values(refits: Refits) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The statistics and their p-values, as (samples, 3); and the counts of simulated samples without an estimate."""
    model, count = refits.model, len(refits.u)
    intervals = has_intervals(refits.batch) or refits.design.layout.interval
    seen = statistics(model, refits.batch, refits.u, intervals)
    p, failed = np.full((count, 3), np.nan), np.zeros(count, int)
    for which, again in refits.groups(lambda _, drawn, found: statistics(model, drawn, found.u, intervals)):
        failed[which] = np.isnan(again[..., 0]).sum(1)
        # Grouped data give equal statistics, but for the solver's tolerance.
        further = (again >= seen[which, None] * (1 - 1e-7)).sum(1)
        p[which] = (1 + further) / (1 + refits.resamples - failed[which, None])
    return seen, np.where((2 * failed < refits.resamples)[:, None] & ~np.isnan(seen), p, np.nan), failed


def of_fit(fit: Fit, design: Any, resamples: int, seed: int) -> Goodness:
    batch, model = fit._batch, require_family(fit._model, "A test of fit")
    if model.regression is not None or batch._selected:
        raise ValueError(
            "The tests compare units of one distribution, so they take no formula or left truncation, and no cutoffs."
        )
    if design is None and (design := apparent_design(batch)) is None:
        raise ValueError(
            "The tests simulate samples like this one, and only right censoring can be estimated from the data. "
            "Give the design, such as design=jc.designs.Visits(5, 10) (--design)."
        )
    refits = fit._refits(resamples, seed, design)
    seen, p, failed = p_values(refits)
    if failed.max() > 0.05 * resamples:
        warn(
            f"{'Up to ' * fit.sample.batched}{failed.max():,} of {resamples:,} simulated samples have no estimate. The "
            "p-values compare the data with the others, and are NaN where those are fewer than half."
        )
    complete, rows = (batch.kinds()["exact"] == batch.units).all(), slice(None) if fit.sample.batched else 0
    textbook = cache(lambda: textbook_p_values(model, batch, refits.u, seen))
    ks, cvm, ad = (
        Test(seen[rows, i], p[rows, i], lambda i=i: textbook()[rows, i] if complete else None)  # type: ignore[misc]
        for i in range(3)
    )
    return Goodness(ks, cvm, ad, design, resamples, failed[rows])
