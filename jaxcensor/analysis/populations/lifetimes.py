"""What simulated units are drawn from: a family, their covariates, and how often a failure's cause is hidden."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor import engine
from jaxcensor.analysis.populations.population import Population
from jaxcensor.data.checks import as_frame
from jaxcensor.data.sample import Sample
from jaxcensor.designs.calibration import checked_draws
from jaxcensor.designs.custom import Custom
from jaxcensor.designs.design import Calibrated, Design
from jaxcensor.designs.expectation import Expectation, expectation_of
from jaxcensor.errors import DataError
from jaxcensor.families import resolve
from jaxcensor.families.blends import modes_of
from jaxcensor.families.family import Family
from jaxcensor.families.splines import Spline
from jaxcensor.lifetime import sampling
from jaxcensor.lifetime.model import LifetimeModel
from jaxcensor.lifetime.sampling import Mechanism, moves_rows
from jaxcensor.lifetime.specify import specify
from jaxcensor.lifetime.structure import Formulas
from jaxcensor.lifetime.units import Levels, groups_of
from jaxcensor.likelihood.data import Drawn
from jaxcensor.numerics import streams
from jaxcensor.numerics.recording import Recording, key_shape
from jaxcensor.numerics.xla import own_settings
from jaxcensor.user.definition import ModelFunction

# A function's covariates get their levels and scales from so many units.
_REFERENCE = 4000


@dataclass(frozen=True, eq=False)
class LifetimePopulation(Population):
    family: Family
    table: Any = None
    function: Callable[..., Any] | None = None
    formula: Formulas | None = None
    effect: str | None = None
    masked: float = 0.0
    recordings: Mapping[int, Recording] = field(default_factory=dict)
    """Of `function`, for each sample size."""

    @staticmethod
    def of(
        family: str | Family,
        sizes: Sequence[int] = (),
        covariates: Any = None,
        formula: Formulas | None = None,
        effect: str | None = None,
        masked: float = 0.0,
    ) -> LifetimePopulation:
        """From a user's arguments. `sizes` are those of the samples that will be asked for."""
        family = resolve(family)
        if isinstance(masked, bool) or not isinstance(masked, Real) or not 0 <= float(masked) <= 1:
            raise ValueError(f"masked is the share of failures with no known cause, from 0 to 1; got {masked!r}.")
        if masked and not modes_of(family):
            raise ValueError(f"masked hides causes of failure, which need jc.competing, and {family.name} has none.")
        if covariates is None:
            if formula is not None or effect is not None:
                raise ValueError("A formula needs covariates=: a table such as {'load': [1, 2]}, or a function.")
            return LifetimePopulation(family, masked=float(masked))
        function = covariates if callable(covariates) else None
        recordings = {} if function is None else {n: _recorded(function, n) for n in dict.fromkeys(sizes)}
        table = _checked_table(covariates) if function is None else _reference(recordings[sizes[0]], sizes[0])
        formula = " + ".join(f"`{name}`" for name in table.columns) if formula is None else formula
        return LifetimePopulation(family, table, function, formula, effect, float(masked), recordings)

    @cached_property
    def model(self) -> LifetimeModel:
        """The true one. A regression's rows are the table's."""
        if self.table is None:
            return LifetimeModel(self.family, labelled=self._labels(self.family))
        return self.fitted(self.family)

    def fitted(self, family: Any, fixed: Mapping[str, float] | None = None) -> LifetimeModel:
        if isinstance(family, ModelFunction):
            raise TypeError(f"A family's samples are fitted by a family, not by the jc.model {family.name}.")
        family, rows = resolve(family), None
        if isinstance(family, Spline) and None in family.log_knots:
            raise family.unplaced()
        if self.table is not None:
            rows = Sample.unchecked(*np.ones((2, len(self.table))))._with(covariates=self.table)
        return replace(specify(family, rows, self.formula, fixed, self.effect), labelled=self._labels(family))

    def _labels(self, family: Family) -> bool:
        return self.masked < 1 and len(modes_of(family)) == len(modes_of(self.family)) > 0

    def unconstrained(self, params: Mapping[str, Any], role: str = "params") -> np.ndarray:
        self.model.check_integral(u := super().unconstrained(params, role))
        return u

    def ready(self, design: Any, params: Mapping[str, Any], n: int) -> Design:
        """It is calibrated, if it asks to be."""
        if isinstance(design, Calibrated):
            u = self.unconstrained(params)
            self.check(design.template, n)
            draw = None if self.table is None else lambda tried, *which: self.draw(tried, u, n, *which).sample
            design = design.met(self.family, params, u, n, draw)
        if not isinstance(design, Design):
            raise TypeError(
                f"Expected a design, such as jc.designs.Middle(0.5, 0.75), got {design!r}. "
                "Wrap a function of your own in jc.designs.Custom."
            )
        self.check(design, n)
        design = design.now(n)
        if isinstance(design, Custom) and self.table is not None:
            model, u = self.sized(self.model, design, n), self.unconstrained(params)
            if engine.call(moves_rows, design, model, u, n=n):
                raise ValueError(
                    f"With covariates, row i of a design's sample must be the unit whose lifetime is t[i], and "
                    f"{design} sorts or moves its rows. Keep them in their order: for a Type II test, take the end "
                    "from jnp.sort(t) and censor t itself."
                )
        return design

    def given(self, drawn: Sample, covariates: Any) -> Sample:
        sample, modes = checked_draws(drawn), modes_of(self.family)
        causes = modes if drawn._cause is not None and not "".join(modes).isdecimal() else None
        return sample._with(_cause=drawn._cause, causes=causes or None, covariates=self.frame(covariates, sample.n))

    def expectation(self, model: LifetimeModel, design: Design, n: int) -> Expectation | None:
        """None for units that differ in their covariates or causes."""
        return None if self.model.regression is not None or self.model.labelled else expectation_of(design, n)

    def draw(self, design: Design, u: np.ndarray, n: int, words: np.ndarray, index: np.ndarray) -> Drawn:
        drawn, static = self.covariates(words, index, n), {"size": n, "levels": self.levels(design)}
        each, shared = (index, whitened_rows(self.model, drawn)), (self.source(words, u, design, n),)
        return Drawn(engine.run(sampling.draw_sample, each, shared, static, cells=n), None, np.True_, drawn)

    def one(self, key: Array, u: Any, design: Design, n: int) -> Sample:
        """A sample, for a look at its shapes and its formula."""
        source = self.source(jax.random.key_data(key), u, design, n)
        return sampling.draw_sample(jnp.int64(0), None, source, size=n, levels=self.levels(design))

    def like(self, design: Design, u: np.ndarray, n: int) -> Sample:
        with own_settings():
            return jax.eval_shape(partial(self.one, design=design, n=n), jax.random.key(0), u)._with(
                covariates=self.columns(n)
            )

    def columns(self, n: int) -> dict[str, np.ndarray] | None:
        """The covariates as a user's estimator gets them; if they are drawn, an example."""
        return None if self.table is None else {name: np.resize(x.to_numpy(), n) for name, x in self.table.items()}

    def sized(self, model: LifetimeModel, design: object, n: int) -> LifetimeModel:
        return model if self.table is None else model.of_rows(np.arange(n) % len(self.table))

    def check(self, design: Design, n: int) -> None:
        if self.table is not None and self.function is None and n < len(self.table):
            raise ValueError(f"The covariates have {len(self.table):,} rows, and n = {n:,} units would leave some out.")
        if (levels := self.levels(design)) is None:
            return design.check(n)
        for size in set(map(len, groups_of(levels, n))):
            try:
                if size == 1:
                    raise ValueError(f"{design} needs several units.")
                design.check(size)
            except ValueError as error:
                raise ValueError(
                    f"Each level of the covariates is tested by itself, and one has {size}: {error}"
                ) from None

    def levels(self, design: Design) -> Levels | None:
        """Where the design watches units together, and so is applied to each level."""
        if self.table is None or not design.joint:
            return None
        if self.function is not None:
            raise ValueError(
                f"{design} is applied to each level of the covariates, so it needs a table of them. Drawn covariates "
                "go with designs that treat each unit alone, such as TypeI and RandomRight."
            )
        return tuple(self.table.groupby(list(self.table), sort=False, dropna=False, observed=True).ngroup().tolist())

    def source(self, words: Any, u: np.ndarray, design: Design, n: int) -> Mechanism:
        masked = np.float64(self.masked) if self.model.labelled else None
        return Mechanism(words, self.sized(self.model, design, n), u, design, np.int64(n), masked)

    def covariates(self, words: np.ndarray, index: np.ndarray, n: int, planned: int | None = None) -> Any:
        """Those that the function draws for these replications, by name; or None."""
        return self.function and _drawn(self.recordings[n], streams.folded(words, -1)[0], index, n, planned)

    def frame(self, drawn: Any, n: int) -> Any:
        """The covariates as a `Sample` holds them."""
        if self.function is not None:
            return _frame(drawn)
        return None if self.table is None else self.table.iloc[np.arange(n) % len(self.table)].reset_index(drop=True)


def whitened_rows(model: LifetimeModel, drawn: Any) -> np.ndarray | None:
    """Drawn covariates as the model's kernels take them."""
    if drawn is None or model.regression is None or model.regression.encode is None:
        return None
    from jaxcensor.lifetime.formulas.formula import whitened

    rows = whitened(model.regression, list(model.regression.encode(_frame(drawn)).T), model.fixed)
    return np.hstack(rows).reshape(*next(iter(drawn.values())).shape, -1)


def _frame(drawn: Mapping[str, np.ndarray]) -> Any:
    import pandas as pd

    return pd.DataFrame({name: values.ravel() for name, values in drawn.items()})


def _drawn(function: Recording, words: np.ndarray, index: np.ndarray, n: int, planned: int | None = None) -> Any:
    return engine.run(sampling.covariates_at, (index,), (words,), {"function": function}, cells=n, planned=planned)


def _checked_table(covariates: Any) -> Any:
    if isinstance(covariates, Mapping):
        lengths = [np.size(values) for values in covariates.values()]
    elif hasattr(covariates, "columns"):
        lengths = [len(covariates)] * len(covariates.columns)
    else:
        raise TypeError(f"covariates must be a table such as {{'load': [1, 2]}} or a function, got {covariates!r}.")
    if not max(lengths, default=0):
        raise DataError("The table of covariates is empty.")
    return as_frame(covariates, (max(lengths),))


def _recorded(function: Callable[..., Any], n: int) -> Recording:
    wanted = "The function of covariates must take (key, n), use jax.random, and return a dictionary of n numbers each"
    try:
        recording = Recording(lambda key: function(key, n), [key_shape()], written=function)
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        raise ValueError(f"{wanted}. Calling it gave: {str(error).splitlines()[0]}") from error
    shapes = recording.traced.shapes
    if not (isinstance(shapes, dict) and {getattr(x, "shape", None) for x in shapes.values()} == {(n,)}):
        raise ValueError(f"{wanted}; it returned {shapes!r}.")
    return recording


def _reference(function: Recording, n: int) -> Any:
    return _frame(_drawn(function, streams.root("reference"), np.arange(max(-(-_REFERENCE // n), 2)), n))
