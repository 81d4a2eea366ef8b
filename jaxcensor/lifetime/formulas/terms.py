"""A formula's terms, evaluated on a table of covariates, with an error for whatever would make them wrong."""

from __future__ import annotations

import ast
import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from jaxcensor.data.checks import row_error
from jaxcensor.errors import DataError
from jaxcensor.lifetime.formulas import summaries, syntax
from jaxcensor.lifetime.formulas.columns import Kinds, columns_used, for_fit, for_prediction

MOST_COLUMNS, MOST_CELLS, MOST_CROSSED = 2000, 200_000_000, 8
# So few columns take memory of the order of the data's own, and have no limit on their cells.
_FEW_COLUMNS = 30


@dataclass(frozen=True)
class Encoder:
    """Makes the fit's columns for new rows."""

    formula: str
    names: list[str]
    kinds: Kinds
    spec: Any
    """formulaic's record of the levels and transforms. None if a row's terms depend on the other rows."""

    def __call__(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self.spec is None:
            raise DataError(
                f"The formula {self.formula!r} cannot predict: a row's terms depend on the other rows, as ranks, lags "
                "and running sums do. Compute such a term as a column of the covariates, and fit again."
            )
        frame = for_prediction(frame, self.kinds)
        with _explained(self.formula):
            return _finite(_matrix(self.spec, frame).set_axis(self.names, axis=1))


def evaluate(formula: str, covariates: pd.DataFrame) -> tuple[pd.DataFrame, Encoder]:
    """The formula's columns, and what makes them for new rows."""
    frame, kinds = for_fit(covariates, columns_used(formula, covariates))
    data = dict(frame.items())
    whole, factors = syntax.parse(formula)
    with _explained(formula):
        _check_size(whole, {text: _width(factor, data) for text, factor in factors.items()}, len(frame))
        encoded = _finite(_matrix(whole, frame))
    spec = encoded.model_spec
    if not all(summaries.is_by_row(factor, data) for factor in factors.values()):
        spec = _spec_by_row(formula, frame, encoded.to_numpy(float))
    return encoded, Encoder(formula, list(encoded.columns), kinds, spec)


def _matrix(spec: Any, frame: pd.DataFrame) -> Any:
    return spec.get_model_matrix(frame, context=syntax.CONTEXT, na_action="ignore")


@contextlib.contextmanager
def _explained(formula: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            yield
    except DataError:
        raise
    except Exception as error:
        # A formula is Python, and may fail with any type of exception.
        reason = str(error) or type(error).__name__
        if "outside of the nominated levels" in reason:
            levels = reason[reason.index("{") + 1 : reason.rindex("}")]
            reason = f"the model has no level {levels}. Use the levels that it was built with."
        raise DataError(f"The formula {formula!r} cannot be applied: {reason}") from None


def _finite(encoded: Any) -> Any:
    for name in encoded.columns:
        if not (good := np.isfinite(encoded[name].to_numpy(float))).all():
            raise row_error((int(good.argmin()),), f"the term {name!r} is not finite. Mend the row or the formula.")
    return encoded


def _width(factor: syntax.Factor, data: Mapping[str, pd.Series]) -> tuple[int, bool]:
    """The most columns that a factor makes, and whether they are levels."""
    tree = factor.tree
    if isinstance(tree, ast.Name):
        value = data[factor.aliases.get(tree.id, tree.id)]
    else:
        syntax.check_arithmetic(factor, data)
        if any(syntax.called(node) in syntax.BASES for node in ast.walk(tree)):
            return syntax.basis_width(factor, tree, data), False
        if isinstance(tree, ast.Call) and syntax.called(tree) == "C" and tree.args:
            given = [np.size(factor.value(x.value, data)) for x in tree.keywords if x.arg == "levels"]
            return max([pd.Series(factor.value(tree.args[0], data)).nunique(), *given]), True
        numeric = all(data[name].dtype.kind in "fb" for _, name in syntax.names(factor, tree) if name in data)
        if numeric and summaries.is_by_row(factor, data):
            return 1, False
        value = factor.value(tree, data)
    if np.ndim(value) != 1:
        return math.prod(np.shape(value)[1:]), False
    value = pd.Series(value)
    return (1, False) if value.dtype.kind in "biuf" else (value.nunique(), True)


def _check_size(whole: Any, widths: dict[str, tuple[int, bool]], rows: int) -> None:
    """Refuse a matrix that would not fit in memory, before any of it is made."""
    sizes, present = {}, {frozenset(term.factors) for term in whole}
    for term in whole:
        parts = [widths.get(factor.expr, (1, False)) for factor in term.factors]
        if sum(crossed for _, crossed in parts) > MOST_CROSSED:
            raise DataError(f"The term {term} crosses more than the limit of {MOST_CROSSED} factors. Cross fewer.")
        # Beside the terms that it is made of, a term loses one level of each factor.
        nested = all(frozenset(term.factors) - {factor} in present for factor in term.factors)
        sizes[str(term)] = math.prod(width - (crossed and nested) for width, crossed in parts)
    total, widest = sum(sizes.values()), max(sizes, key=sizes.__getitem__, default="")
    most = min(MOST_COLUMNS, max(MOST_CELLS // max(rows, 1), _FEW_COLUMNS))
    if total > most:
        raise DataError(
            f"The formula makes about {total:,} columns, above the limit of {most:,} for {rows:,} rows; {widest} alone "
            f"makes {sizes[widest]:,}. Merge levels, or remove terms."
        )


def _spec_by_row(formula: str, frame: pd.DataFrame, fitted: np.ndarray) -> Any:
    """The record of the formula with its summaries fixed, if parts of the data then encode as they did in the fit."""
    rows, slack = len(frame), 1e-9 * abs(fitted).max(axis=0)
    order = np.random.default_rng(0).permutation(rows)[:1000]
    extremes = {int(row) for rows_of in (fitted.argmin(0), fitted.argmax(0)) for row in rows_of[:6]}
    parts: list[Any] = [order, order[: len(order) // 2 + 1], *([row] for row in {0, rows - 1, *order[:4], *extremes})]
    with contextlib.suppress(DataError), _explained(formula):
        spec = _matrix(summaries.remembered(formula, dict(frame.items()), rows), frame).model_spec
        encoded = (_matrix(spec, frame.iloc[part].reset_index(drop=True)).to_numpy(float) for part in parts)
        if all(
            x.shape == fitted[part].shape and (abs(x - fitted[part]) <= slack).all()
            for x, part in zip(encoded, parts, strict=True)
        ):
            return spec
    return None
