"""Sets one constant of a design so that a target share of the units is censored."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jax import Array

from jaxcensor import engine
from jaxcensor.families.family import Family
from jaxcensor.likelihood.curve import Curve
from jaxcensor.study.design import Design, positive_number, shown, time_at
from jaxcensor.study.designs import Custom, Grouped, TypeII
from jaxcensor.study.simulation import checked_truth, simulate

_QUANTILES, _SIMULATED_UNITS = 1 << 16, 1 << 19


def _times(u: Array, cumhaz: Array, *, family: Family) -> Array:
    return time_at(Curve(family, list(u)), cumhaz)


@dataclass(frozen=True, repr=False)
class Calibrated:
    """A design that waits for its true distribution. Where no time is seen exactly, right-censored units count."""

    template: Design
    censored: float
    knob: str

    @staticmethod
    def of(kind: type[Design], censored: float, *function: Any, **constants: Any) -> Calibrated:
        """What `Design.calibrated` returns."""
        if not positive_number("censored", censored) < 1:
            raise ValueError(f"censored is a share, so it must lie below 1, got {censored!r}.")
        knob = constants.pop("vary", None) if kind is Custom else kind.knob
        if kind is Custom and knob not in constants:
            raise ValueError('Name the constant to set and give it a first value, as in vary="end", end=1.')
        if knob is None:
            raise ValueError(f"{kind.__name__} has no constant that sets the share censored.")
        if kind not in (Custom, Grouped):
            if knob in constants:
                raise ValueError(f"{kind.__name__}: censored sets {knob}, so give only one of the two.")
            constants[knob] = 1.0
        return Calibrated(kind(*function, **constants), float(censored), knob)

    def solve(self, family: str | Family, params: Mapping[str, float], n: int) -> Design:
        """The design that censors the target share of samples of `n` from this distribution."""
        from scipy.optimize import brentq

        family, u = checked_truth(family, params)
        self.template.check(n)
        if type(self.template) is TypeII:
            return TypeII(1 - self.censored)
        t = engine.call(_times, u, -np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES), family=family)

        def excess(x: float) -> float:
            design = self._scaled(np.exp(x))
            if not isinstance(design, Custom):
                with np.errstate(over="ignore"):
                    return design.share(t, n) - self.censored
            units = {
                k: v.sum() for k, v in simulate(family, params, design, n, -(-_SIMULATED_UNITS // n)).kinds().items()
            }
            total = sum(units.values())
            return (total - units["exact"] if units["exact"] else units["right"]) / total - self.censored

        seen = [excess(0.0)]
        for x in (sign * 2.0**k for k in range(9) for sign in (1, -1)):
            seen.append(excess(x))
            if seen[0] * seen[-1] <= 0:
                root = brentq(excess, 0.0, x, xtol=1e-5 if isinstance(self.template, Custom) else 1e-12)
                if abs(excess(root)) < 1e-3:
                    return self._scaled(float(np.exp(root)))
                break
        raise ValueError(
            f"No value of {self.knob} gives {self} for {family.name}({shown(dict(params))}): the share censored runs "
            f"from {min(seen) + self.censored:.3g} to {max(seen) + self.censored:.3g}. Change the other constants."
        )

    def constants(self) -> dict[str, Any]:
        """What was given."""
        given = self.template.constants()
        if not isinstance(self.template, Custom | Grouped):
            del given[self.knob]
        return {"censored": self.censored, **given}

    def _scaled(self, factor: float) -> Design:
        design = self.template
        if isinstance(design, Custom):
            return Custom(design.function, **{**design.values, self.knob: design.values[self.knob] * factor})
        return replace(design, **{self.knob: np.multiply(getattr(design, self.knob), factor).tolist()})

    def __repr__(self) -> str:
        return f"{type(self.template).__name__}({shown(self.constants())})"
