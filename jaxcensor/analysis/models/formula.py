"""A regression's columns, from a formula and the sample's covariates."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxcensor.analysis.models import syntax, terms
from jaxcensor.data.sample import Sample
from jaxcensor.errors import ApproximationWarning, DataError
from jaxcensor.families.constraints import real
from jaxcensor.families.family import Family
from jaxcensor.families.symmetry import symmetry
from jaxcensor.likelihood.model import Regression


def regression_for(family: Family, sample: Sample, formula: str, fixed: Mapping[str, Any], kind: str) -> Regression:
    """Encode the covariates and whiten them, so that their units do not matter to the solver."""
    frame = pd.DataFrame(index=range(sample.n)) if sample.covariates is None else sample.covariates
    if frame.columns.empty and syntax.parse(formula)[1]:
        raise DataError("A formula needs covariates: Sample(..., covariates=frame), or a file with more columns.")
    found = symmetry(family)
    index = found.time_parameter if kind == "aft" else found.hazard_parameter
    pinned = None if index is None else family.names[index]
    encoded, encoder = terms.evaluate(formula, frame)
    # A family that is not closed under multiples of its hazard keeps all its parameters, and has no intercept.
    columns = tuple(c for c in encoded.columns if c != "Intercept" or kind == "aft" or pinned)
    if clash := set(columns) & set(family.names):
        raise DataError(f"The column {clash.pop()!r} has the name of a parameter of {family.name}. Rename it.")
    if pinned in fixed:
        raise ValueError(f"In a regression the Intercept takes the place of {pinned}. Fix the Intercept instead.")
    free = [name for name in columns if name not in fixed]
    if not free:
        raise ValueError(f"The formula {formula!r} leaves no coefficient to estimate.")
    offset = np.zeros(sample.n)
    for name in set(columns) & set(fixed):
        offset += real.checked(f"fixed {name}", fixed[name]) * encoded[name].to_numpy(float)
    weight = sample.count.mean(axis=0) if sample.batched else sample.count
    weight = weight / weight.sum()
    raw = [encoded[name].to_numpy(float) for name in free]
    factor, inverse = _whitening(raw, weight, free)
    basis = np.empty((sample.n, len(free)))
    for rows, block in _blocks(raw):
        np.matmul(block, inverse, out=basis[rows])
    ones = weight @ basis
    # A prediction's variance is a quadratic form in the raw columns, which loses the square of this ratio.
    inflation = np.linalg.norm(factor, axis=0) / abs(np.diag(factor))
    fragile = free[inflation.argmax()] if inflation.max() > 1e6 else None
    return Regression(
        basis=basis,
        factor=factor,
        inverse=inverse,
        ones=ones if abs(ones @ ones - 1) < 1e-9 + 1e-14 * inflation.max() else np.zeros_like(ones),
        offset=offset,
        columns=columns,
        kind=kind,
        pinned=pinned,
        encode=partial(_new_rows, encoder, columns, fragile),
        formula=formula,
    )


def _new_rows(encoder: terms.Encoder, columns: tuple[str, ...], fragile: str | None, covariates: Any) -> np.ndarray:
    if hasattr(covariates, "to_pandas"):
        covariates = covariates.to_pandas()
    if isinstance(covariates, Mapping | pd.Series):
        values = {name: np.atleast_1d(value) for name, value in covariates.items()}
        if len(lengths := {len(value) for value in values.values()} - {1}) > 1:
            raise DataError("The covariates have unequal lengths. Give each one value, or one value a row.")
        rows = max(lengths, default=1)
        covariates = pd.DataFrame({name: np.resize(value, rows) for name, value in values.items()}, range(rows))
    if fragile is not None:
        warnings.warn(
            f"The column {fragile!r} is so nearly collinear with others that rounding may spoil a prediction's "
            "bounds. Centre the covariate before taking powers or products, with center(x) or poly(x, 2).",
            ApproximationWarning,
            stacklevel=2,
        )
    return encoder(pd.DataFrame(covariates).reset_index(drop=True))[list(columns)].to_numpy(float)


def _blocks(columns: list[np.ndarray]) -> Iterator[tuple[slice, np.ndarray]]:
    """The columns as matrices of a few rows, which stay in the cache."""
    for start in range(0, len(columns[0]), 4096):
        rows = slice(start, start + 4096)
        yield rows, np.stack([column[rows] for column in columns]).T


def _whitening(columns: list[np.ndarray], weight: np.ndarray, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The triangular factor of the weighted columns and its inverse, or an error that names collinear ones."""
    root, size = np.sqrt(weight)[:, None], len(names)
    factor = np.zeros((size, size))
    for rows, block in _blocks(columns):
        factor = np.asarray(np.linalg.qr(np.vstack([factor, block * root[rows]]), mode="r"))
    norms = np.linalg.norm(factor, axis=0)
    for j, name in enumerate(names):
        if norms[j] == 0:
            raise DataError(f"The column {name!r} is 0 in every row. Remove it from the formula.")
        if abs(factor[j, j]) < 1e-10 * norms[j]:
            parts = np.linalg.solve(factor[:j, :j], factor[:j, j]) * norms[:j] / norms[j]
            others = ", ".join(repr(names[i]) for i in np.flatnonzero(abs(parts) > 1e-6))
            raise DataError(
                f"The column {name!r} is collinear with {others}. Remove one of them from the formula; "
                "or, if it is a power of a covariate far from 0, use center(x) or poly(x, 2)."
            )
    return factor, np.linalg.inv(factor / norms) / norms[:, None]
