"""What every censoring design shares: it is an immutable pytree whose constants are traced."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor import engine
from jaxcensor.arguments import positive_number
from jaxcensor.data.layout import Layout
from jaxcensor.data.sample import Sample
from jaxcensor.designs.calibration import checked_truth, factor_for, share_censored
from jaxcensor.errors import unknown
from jaxcensor.families import resolve
from jaxcensor.families.curves.curve import Curve
from jaxcensor.families.family import Family
from jaxcensor.numerics import streams
from jaxcensor.numerics.special import arrays as el
from jaxcensor.text import shown

_QUANTILES, _SIMULATED_UNITS = 1 << 16, 1 << 19


def static(**options: Any) -> Any:
    """A field that shapes the program, so that another value compiles again."""
    return field(metadata={"static": True}, **options)


@dataclass(frozen=True, repr=False)
class Design:
    """How lifetimes come to be seen."""

    knob: ClassVar[str | None] = None
    """The constant that calibration moves."""
    layout: ClassVar[Layout] = Layout()
    """The kinds of row that it can give."""
    knob_is_given: ClassVar[bool] = False
    """Whether calibration multiplies a value of the user's."""
    joint: ClassVar[bool] = False
    """Whether what is seen of a unit depends on the others' lifetimes."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, _flatten, lambda names, values: _unflatten(cls, names, values))

    def draw(self, key: Array, curve: Curve, n: int) -> Sample:
        """One sample of `n` units whose lifetimes follow `curve`. Pure, for use under `jit` and `vmap`."""
        return Sample.unchecked(*self.bounds(key, curve, n, n))

    def bounds(self, key: Array, curve: Curve, n: int | Array, size: int) -> tuple[Array, Array]:
        """`lower` and `upper` for `size` rows. The first `n` are the sample, whatever `size` is; `n` may be traced."""
        raise NotImplementedError

    def share(self, t: np.ndarray, n: int) -> float:
        """The expected share censored, if a lifetime is equally likely to be any value of the NumPy array `t`."""
        raise NotImplementedError

    @classmethod
    def calibrated(cls, censored: float, *function: Any, **constants: Any) -> Calibrated:
        """This design, with one constant left to be set so that the expected share `censored` is met."""
        if not positive_number("censored", censored) < 1:
            raise ValueError(f"censored is a share, so it must lie below 1, got {censored!r}.")
        return Calibrated(*cls.template(*function, **constants), float(censored))

    @classmethod
    def template(cls, *function: Any, **constants: Any) -> tuple[Design, str]:
        """A design for calibration to start from, and the constant to move."""
        if cls.knob is None:
            raise ValueError(f"{cls.__name__} has no constant that sets the share censored.")
        if not cls.knob_is_given:
            if cls.knob in constants:
                raise ValueError(f"{cls.__name__}: censored sets {cls.knob}, so give only one of the two.")
            constants[cls.knob] = constants.get("least_time") or 1.0
        return cls(*function, **constants), cls.knob

    def scaled(self, knob: str, factor: float) -> Design:
        """The design with one constant multiplied."""
        return replace(self, **{knob: np.multiply(getattr(self, knob), factor).tolist()})

    def check(self, n: int) -> None:
        """Refuse a sample size that the design cannot have."""

    def now(self, n: int | None) -> Design:
        """With any function of the user's as it computes now, for `n` units. None gives the function itself back."""
        return self

    def constants(self) -> dict[str, Any]:
        """The arguments that make this design."""
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) is not None}

    def _positive(self, *names: str) -> None:
        for name in names:
            object.__setattr__(self, name, positive_number(f"{type(self).__name__}: {name}", getattr(self, name)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={shown(v)}' for k, v in self.constants().items())})"


@dataclass(frozen=True, repr=False)
class Calibrated:
    """A design that waits for its true distribution. Where no time is seen exactly, right-censored units count."""

    template: Design
    knob: str
    censored: float

    def solve(self, family: str | Family, params: Mapping[str, float], n: int) -> Design:
        """The design that censors the target share of samples of `n` from this distribution.

        >>> jc.designs.TypeI.calibrated(0.5).solve("exponential", {"scale": 1}, 30)  # ends at about log 2
        """
        family = resolve(family)
        u = checked_truth(family, params)
        self.template.check(n)
        return self.met(family, params, u, n).now(None)

    def met(
        self,
        family: Family,
        params: Mapping[str, float],
        u: np.ndarray,
        n: int,
        draw: Callable[[Design, np.ndarray, np.ndarray], Sample] | None = None,
    ) -> Design:
        """As `solve`, of checked arguments. For units that differ, `draw(design, words, index)` gives replications."""
        template = self.template.now(n)
        if self.knob == "failures" and not template.knob_is_given:
            return replace(template, **{self.knob: 1 - self.censored})
        t = None
        if draw is None and type(template).share is not Design.share:
            t = engine.call(_times_at, u, -np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES), family=family)

        def share(factor: float) -> float:
            design = template.scaled(self.knob, factor)
            if t is not None:
                with np.errstate(over="ignore"):
                    return design.share(t, n)
            words, index = streams.root(0), np.arange(-(-_SIMULATED_UNITS // n))
            if draw is not None:
                return share_censored(draw(design, words, index))
            shared, static = (words, u, design), {"family": family, "n": n}
            return share_censored(engine.run(_replication, (index,), shared, static, cells=n))

        # A time that is set stays beyond any least time.
        signs = (1,) if getattr(template, "least_time", None) else (1, -1)
        refusal = f"No value of {self.knob} gives {self} for {family.name}({shown(dict(params))})"
        return template.scaled(
            self.knob, factor_for(share, self.censored, signs, 1e-5 if t is None else 1e-12, refusal)
        )

    def constants(self) -> dict[str, Any]:
        """What was given."""
        given = self.template.constants()
        if not self.template.knob_is_given:
            del given[self.knob]
        return {"censored": self.censored, **given}

    def __repr__(self) -> str:
        return f"{type(self.template).__name__}({shown(self.constants())})"


def _times_at(u: Array, cumhaz: Array, *, family: Family) -> Array:
    return time_at(Curve(family, list(u)), cumhaz)


def _replication(index: Array, words: Array, u: Array, design: Design, *, family: Family, n: int) -> Sample:
    return design.draw(streams.key_at(words, index), Curve(family, list(u)), n)


def _flatten(design: Design) -> tuple[list[object], tuple[tuple[str, object], ...]]:
    fixed = tuple((f.name, getattr(design, f.name)) for f in fields(design) if f.metadata)
    return [getattr(design, f.name) for f in fields(design) if not f.metadata], fixed


def _unflatten(cls: type[Design], fixed: tuple[tuple[str, object], ...], values: Iterable[object]) -> Design:
    # Not through __init__: its checks cannot look at tracers.
    design = object.__new__(cls)
    design.__dict__.update(fixed, **dict(zip([f.name for f in fields(cls) if not f.metadata], values, strict=True)))
    return design


class Units(NamedTuple):
    """Stands in for the one curve, where each unit has its own."""

    curve_at: Callable[[Array], Curve]
    predictors: Array


def for_each(curve: Curve | Units, f: Callable[..., Any], *columns: Array) -> Any:
    """`f(its curve, *its values)` for each unit."""
    if isinstance(curve, Units):
        return jax.vmap(lambda own, *values: f(curve.curve_at(own), *values))(curve.predictors, *columns)
    return jax.vmap(partial(f, curve))(*columns)


def time_at(curve: Curve, cumhaz: Array) -> Array:
    """The times at which the curve's cumulative hazard takes these values."""
    return streams.once(partial(for_each, curve, lambda own, h: jnp.exp(own.log_time(el.log(h)))), cumhaz)


def lifetimes(key: Array, curve: Curve, size: int) -> Array:
    """Independent lifetimes; inf for a unit that is cured."""
    return time_at(curve, streams.exponential(key, 0, size))


Bounds = tuple[Array, Array]


def listed(design: Design, name: str) -> list[Any]:
    values = getattr(design, name)
    if np.ndim(values) != 1 or not len(values):
        raise ValueError(f"{type(design).__name__}: {name} must be a list of numbers, got {values!r}.")
    return list(values)


@dataclass(frozen=True, repr=False)
class RandomTime(Design):
    scale: float
    distribution: str = static(default="uniform")
    knob = "scale"

    def __post_init__(self) -> None:
        self._positive("scale")
        if self.distribution not in (known := ("uniform", "exponential")):
            raise ValueError(f"{type(self).__name__}: {unknown('distribution', self.distribution, known)}")

    def share(self, t: np.ndarray, n: int) -> float:
        return np.mean(np.minimum(t / self.scale, 1) if self.distribution == "uniform" else -np.expm1(-t / self.scale))

    def _times(self, key: Array, size: int) -> Array:
        return self.scale * (streams.uniform if self.distribution == "uniform" else streams.exponential)(key, 1, size)
