"""What simulated units are drawn from: a family, their covariates, and how often a failure's cause is hidden."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.models.integrated import warn_if_misintegrated
from jaxcensor.analysis.models.specify import checked_values, specify
from jaxcensor.data.checks import as_frame
from jaxcensor.data.sample import Sample
from jaxcensor.designs import sampling, streams
from jaxcensor.designs.design import Design
from jaxcensor.designs.sampling import Source
from jaxcensor.designs.units import Levels, groups_of
from jaxcensor.errors import DataError
from jaxcensor.families import resolve
from jaxcensor.families.blends import modes_of
from jaxcensor.families.family import Family
from jaxcensor.families.splines import Spline
from jaxcensor.likelihood.model import Formulas, Model
from jaxcensor.numerics.recording import Recording, key_shape

# A function's covariates get their levels and scales from so many units.
_REFERENCE = 4000


@dataclass(frozen=True, eq=False)
class Population:
    family: Family
    table: Any = None
    """The covariates that units take in turn; or some that `function` drew."""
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
    ) -> Population:
        """From a user's arguments. `sizes` are those of the samples that will be asked for."""
        family = resolve(family)
        if isinstance(masked, bool) or not isinstance(masked, Real) or not 0 <= float(masked) <= 1:
            raise ValueError(f"masked is the share of failures with no known cause, from 0 to 1; got {masked!r}.")
        if masked and not modes_of(family):
            raise ValueError(f"masked hides causes of failure, which need jc.competing, and {family.name} has none.")
        if covariates is None:
            if formula is not None or effect is not None:
                raise ValueError("A formula needs covariates=: a table such as {'load': [1, 2]}, or a function.")
            return Population(family, masked=float(masked))
        function = covariates if callable(covariates) else None
        recordings = {} if function is None else {n: _recorded(function, n) for n in dict.fromkeys(sizes)}
        table = _checked_table(covariates) if function is None else _reference(recordings[sizes[0]], sizes[0])
        formula = " + ".join(f"`{name}`" for name in table.columns) if formula is None else formula
        return Population(family, table, function, formula, effect, float(masked), recordings)

    @cached_property
    def model(self) -> Model:
        """The true one. A regression's rows are the table's."""
        if self.table is None:
            return Model(self.family, labelled=self._labels(self.family))
        return self.fitted(self.family)

    def fitted(self, family: str | Family, fixed: Mapping[str, float] | None = None) -> Model:
        """Any family's model of these units."""
        family, rows = resolve(family), None
        if isinstance(family, Spline) and None in family.log_knots:
            raise family.unplaced()
        if self.table is not None:
            rows = Sample.unchecked(*np.ones((2, len(self.table))))._with(covariates=self.table)
        return replace(specify(family, rows, self.formula, fixed, self.effect), labelled=self._labels(family))

    def _labels(self, family: Family) -> bool:
        return self.masked < 1 and len(modes_of(family)) == len(modes_of(self.family)) > 0

    def unconstrained(self, params: Mapping[str, float], role: str = "params") -> np.ndarray:
        """The true `u`."""
        values = checked_values(role, params, self.model)
        if missing := [name for name in self.model.free if name not in values]:
            raise ValueError(f"The {self.family.name} family needs a value for {', '.join(missing)}.")
        u = np.array([c.unconstrained(values[name]) for name, c in self.model.free.items()])
        warn_if_misintegrated(self.model, u)
        return u

    def sized(self, model: Model, n: int) -> Model:
        """For samples of `n` units."""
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

    def source(self, words: Any, u: np.ndarray, design: Design, n: int) -> Source:
        masked = np.float64(self.masked) if self.model.labelled else None
        return Source(words, self.sized(self.model, n), u, design, np.int64(n), masked)

    def covariates(self, words: np.ndarray, index: np.ndarray, n: int, planned: int | None = None) -> Any:
        """Those that the function draws for these replications, by name; or None."""
        return self.function and _drawn(self.recordings[n], streams.folded(words, -1)[0], index, n, planned)

    def frame(self, drawn: Any, n: int) -> Any:
        """The covariates as a `Sample` holds them."""
        if self.function is not None:
            return _frame(drawn)
        return None if self.table is None else self.table.iloc[np.arange(n) % len(self.table)].reset_index(drop=True)


def encoded(model: Model, drawn: Any) -> np.ndarray | None:
    """Drawn covariates as the model's kernels take them."""
    if drawn is None or model.regression is None or model.regression.encode is None:
        return None
    from jaxcensor.analysis.models.formula import whitened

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
