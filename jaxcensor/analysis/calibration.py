"""Sets one constant of a design so that a target share of the units is censored."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.populations.lifetimes import LifetimePopulation
from jaxcensor.designs.custom import Custom
from jaxcensor.designs.design import Calibrated, Design
from jaxcensor.families.family import Family
from jaxcensor.lifetime.sampling import times_at
from jaxcensor.numerics import streams
from jaxcensor.text import shown

_QUANTILES, _SIMULATED_UNITS = 1 << 16, 1 << 19


def calibrate(
    wanted: Calibrated, units: str | Family | LifetimePopulation, params: Mapping[str, float], n: int
) -> Design:
    """The design that censors the target share of samples of `n` from this distribution."""
    from scipy.optimize import brentq

    population = units if isinstance(units, LifetimePopulation) else LifetimePopulation.of(units)
    family, u = population.family, population.unconstrained(params)
    population.check(wanted.template, n)
    wanted = replace(wanted, template=wanted.template.now(n))
    if wanted.knob == "failures" and not isinstance(wanted.template, Custom):
        return replace(wanted.template, **{wanted.knob: 1 - wanted.censored})
    simulated = type(wanted.template).share is Design.share or population.table is not None
    t = (
        None
        if simulated
        else engine.call(times_at, u, -np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES), family=family)
    )

    def excess(x: float) -> float:
        design = wanted.template.scaled(wanted.knob, np.exp(x))
        if not simulated:
            with np.errstate(over="ignore"):
                return design.share(t, n) - wanted.censored
        drawn = population.draw(design, u, n, streams.root(0), np.arange(-(-_SIMULATED_UNITS // n)))
        batch = LifetimePopulation(family).given(drawn.sample, None)
        kinds = {kind: counts.sum() for kind, counts in batch.kinds().items()}
        total = sum(kinds.values())
        return (total - kinds["exact"] if kinds["exact"] else kinds["right"]) / total - wanted.censored

    seen = [excess(0.0)]
    # A time that is set stays beyond any least time.
    signs = (1,) if getattr(wanted.template, "least_time", None) else (1, -1)
    for x in (sign * 2.0**k for k in range(9) for sign in signs):
        seen.append(excess(x))
        if seen[0] * seen[-1] <= 0:
            root = brentq(excess, 0.0, x, xtol=1e-5 if simulated else 1e-12)
            if abs(excess(root)) < 1e-3:
                return wanted.template.scaled(wanted.knob, float(np.exp(root)))
            break
    raise ValueError(
        f"No value of {wanted.knob} gives {wanted} for {family.name}({shown(dict(params))}): the share censored runs "
        f"from {min(seen) + wanted.censored:.3g} to {max(seen) + wanted.censored:.3g}. Change the other constants."
    )
