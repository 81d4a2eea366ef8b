"""How a study's estimators are specified: `jc.Classical`, `jc.Bayes`, a method's name or a user's function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from jax import Array

from jaxcensor.analysis import methods
from jaxcensor.analysis.classical.requirements import require_interval, require_sandwich
from jaxcensor.analysis.specify import FamilyOrModel
from jaxcensor.arguments import whole_number
from jaxcensor.errors import unknown
from jaxcensor.estimators.bayes.losses import SquaredError, as_loss
from jaxcensor.estimators.methods import SEARCHES
from jaxcensor.families.family import Family
from jaxcensor.text import shown
from jaxcensor.user.definition import ModelFunction


def classical_names() -> list[str]:
    return [*methods.CLASSICAL, "guo"]


def bayes_names() -> list[str]:
    """Those that are fast enough for every replication."""
    return [name for name, method in methods.BAYES.items() if not method.has_chains]


_CREDIBLE = (*methods.CREDIBLE, "none")


@dataclass(frozen=True)
class Classical:
    """A method of `jc.fit` with its options, as an estimator of a study. "guo" takes the form that suits the design.

    The bootstrap intervals draw `resamples` samples: of the units, or if `parametric` from the fit under the design.
    With `design=True`, bias_corrected takes its expectations under the cell's design. So do median_unbiased and rstar,
    which for a family always do. `robust=True` gives sandwich standard errors.
    """

    method: str = "mle"
    interval: str = "wald"
    _: KW_ONLY
    family: FamilyOrModel | None = None
    fixed: Mapping[str, Any] | None = None
    start: Mapping[str, Any] | None = None
    resamples: int = 999
    parametric: bool = False
    search: str = "local"
    design: bool = False
    robust: bool = False
    name: str | None = None

    def __post_init__(self) -> None:
        if self.method not in classical_names():
            raise ValueError(unknown("method", self.method, classical_names()))
        if self.search not in SEARCHES:
            raise ValueError(unknown("search", self.search, SEARCHES))
        if not isinstance(self.robust, bool):
            raise ValueError(f"robust must be true or false, got {self.robust!r}.")
        if self.robust:
            require_sandwich(self.method)
        kind = require_interval(self.interval, self.method, self.robust)
        object.__setattr__(self, "resamples", whole_number("resamples", self.resamples, 20, 1_000_000))
        if not isinstance(self.parametric, bool):
            raise ValueError(f"parametric must be true or false, got {self.parametric!r}.")
        if self.parametric and not kind.resampled:
            raise ValueError(f"resamples and parametric are for the bootstrap intervals, not {self.interval}.")
        if self.design not in (
            False,
            kind.takes_design or self.method in methods.having(methods.CLASSICAL, "takes_design"),
        ):
            raise ValueError("design=True is for bias_corrected, median_unbiased and rstar.")
        starting = [
            name for need in ("is_mle", "iterates", "ranked") for name in methods.having(methods.CLASSICAL, need)
        ]
        if self.start is not None and self.method not in starting:
            raise ValueError(f"The method {self.method} takes no start.")

    def words(self) -> list[str]:
        """The parts of the default name."""
        start = [f"from {shown(dict(self.start))}"] if self.start else []
        chosen = [*["wide"] * (self.search == "wide"), *["parametric"] * self.parametric, *["by design"] * self.design]
        return [self.method, *chosen, *["robust"] * self.robust, *[self.interval] * (self.interval != "wald"), *start]


@dataclass(frozen=True)
class Bayes:
    """A method of `jc.posterior` with its prior and loss, as an estimator of a study.

    `interval` is "hpd", "equal_tailed" or "none". Importance sampling and quadrature give "hpd" by default;
    the expansions have no intervals.
    """

    method: str = "importance"
    prior: Any = None
    loss: Any = None
    _: KW_ONLY
    interval: str | None = None
    draws: int = 1000
    family: FamilyOrModel | None = None
    fixed: Mapping[str, Any] | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        if self.method == "nuts":
            raise ValueError("nuts is too slow to run on every replication. Use importance, with cross_check = 3.")
        if self.method not in bayes_names():
            raise ValueError(unknown("method", self.method, bayes_names()))
        object.__setattr__(self, "loss", as_loss(self.loss))
        object.__setattr__(self, "draws", whole_number("draws", self.draws, 100, 10_000_000))
        if self.draws != 1000 and not methods.BAYES[self.method].random:
            raise ValueError(f"draws is for the method importance, not {self.method}.")
        if self.interval not in (None, *_CREDIBLE):
            raise ValueError(unknown("interval", self.interval, _CREDIBLE))
        if self.interval not in (None, "none") and not methods.BAYES[self.method].has_points:
            raise ValueError(f"The method {self.method} gives no interval. Use importance or quadrature.")

    def words(self) -> list[str]:
        """The parts of the default name."""
        loss = [] if isinstance(self.loss, SquaredError) else [str(self.loss)]
        return [self.method, *loss, *["equal_tailed"] * (self.interval == "equal_tailed")]


@dataclass(frozen=True)
class Own:
    """A user's estimator. Calling it passes the key only to a function that has a parameter called `key`."""

    function: Callable[..., Any]
    family = fixed = name = None

    def __call__(self, sample: object, key: Array) -> Any:
        random = "key" in inspect.signature(self.function).parameters
        return self.function(sample, key=key) if random else self.function(sample)

    def words(self) -> list[str]:
        """The parts of the default name."""
        return [getattr(getattr(self.function, "func", self.function), "__name__", "function")]


Specification = Classical | Bayes | Own


def as_specification(given: Any) -> Specification:
    """An estimator, from itself, a method's name or a function."""
    if isinstance(given, Specification):
        return given
    if isinstance(given, str):
        if given not in (*classical_names(), *methods.BAYES):
            raise ValueError(unknown("method", given, [*classical_names(), *bayes_names()]))
        return Classical(given) if given in classical_names() else Bayes(given)
    if not callable(given) or isinstance(given, type | Family | ModelFunction):
        raise TypeError(
            f"An estimator is a method's name, jc.Classical(...), jc.Bayes(...) or a function; got {given!r}."
        )
    return Own(given)
