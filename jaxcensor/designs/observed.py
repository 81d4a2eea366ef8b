"""The design that a right-censored sample seems to have had, for simulating others like it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.data.layout import has_intervals
from jaxcensor.data.ordering import Tally, require_whole, tallied
from jaxcensor.data.sample import Sample
from jaxcensor.designs.design import Bounds, time_at
from jaxcensor.designs.stopping import Watched, successive
from jaxcensor.families.curves.curve import Curve
from jaxcensor.numerics import streams
from jaxcensor.numerics.calculus.lanes import places_in


@dataclass(frozen=True, repr=False)
class Observed(Watched):
    """Its arrays have a row for each sample, with the units that failed and were withdrawn at each time."""

    at_failures: Any
    """Whether units were withdrawn at failures alone, as in Type II and progressive tests. That is then repeated."""
    times: Any
    failed: Any
    withdrawn: Any
    left: Any
    """Kaplan and Meier's estimate of the share that has been withdrawn by each time, from which others draw theirs."""

    @staticmethod
    def of(tally: Tally) -> Observed:
        """A failure comes before the withdrawals of its time."""
        times, failed, withdrawn = tally
        at_failures = ((failed == 1) | (failed + withdrawn == 0)).all(1) & withdrawn.any(1)
        left = 1 - np.cumprod(1 - withdrawn / np.maximum(tally.at_risk - failed, 1), 1)
        return Observed(at_failures, times, failed, withdrawn, left)

    def by_unit(self) -> Observed:
        """The same with an element for each unit, as `bounds` needs it."""
        units = np.stack([self.failed, self.withdrawn], 2).astype(int)

        def each(failed: Any, withdrawn: Any) -> np.ndarray:
            both = np.stack(np.broadcast_arrays(failed, withdrawn, self.times)[:2], 2)
            return np.repeat(both.ravel(), units.ravel()).reshape(len(units), -1)

        failed, before = each(True, False), np.pad(self.left[:, :-1], ((0, 0), (1, 0)))
        return Observed(self.at_failures, each(self.times, self.times), failed, ~failed, each(before, self.left))

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> Bounds:
        gaps, share = streams.exponential(key, 0, size), streams.uniform(key, 1, size)
        t = time_at(curve, jnp.where(self.at_failures, successive(gaps, n, self.failed), gaps))
        # A censored unit keeps its time. One that failed would have left later: Davison and Hinkley's conditional draw.
        share = self.left + share * (1 - self.left)
        later = jnp.where(share > self.left[-1], np.inf, self.times[places_in(self.left, share)])
        leaves = jnp.where(self.failed, later, self.times)
        # A unit that would never fail is seen running at the end.
        leaves = jnp.where((t == np.inf) & (leaves == np.inf), self.times[-1], leaves)
        seen = jnp.where(self.at_failures, self.failed, t <= leaves)
        return jnp.where(self.at_failures | seen, t, leaves), jnp.where(seen, t, np.inf)

    def __repr__(self) -> str:
        if not np.any(self.withdrawn):
            return "no censoring"
        kinds = {True: "the sample's withdrawals at its failures", False: "censoring times estimated from the sample"}
        return " or ".join(kinds[kind] for kind in np.unique(self.at_failures).tolist())


def apparent_design(batch: Sample) -> Observed | None:
    """The design that right-censored samples seem to have had. None for other samples."""
    require_whole(batch, "a simulation")
    if has_intervals(batch) or batch.truncated or np.ptp(batch.units):
        return None
    return Observed.of(tallied(batch))
