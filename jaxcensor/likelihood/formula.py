"""A regression's columns, from a formula and the sample's covariates."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from jaxcensor.data.checks import row_error
from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError
from jaxcensor.families.constraints import real
from jaxcensor.families.family import Family
from jaxcensor.families.symmetry import symmetry
from jaxcensor.likelihood.model import Regression


def regression_for(family: Family, sample: Sample, formula: str, fixed: Mapping[str, Any], kind: str) -> Regression:
    """Encode the covariates and whiten them, so that their units do not matter to the solver."""
    if sample.covariates is None:
        raise DataError("A formula needs covariates: Sample(..., covariates=frame), or a file with more columns.")
    found = symmetry(family)
    index = found.time_parameter if kind == "aft" else found.hazard_parameter
    pinned = None if index is None else family.names[index]
    encoded = _encode(formula, sample.covariates)
    # A family that is not closed under multiples of its hazard keeps all its parameters, and has no intercept.
    columns = tuple(c for c in encoded.columns if c != "Intercept" or kind == "aft" or pinned)
    if clash := set(columns) & set(family.names):
        raise DataError(f"The column {clash.pop()!r} has the name of a parameter of {family.name}. Rename it.")
    free = [name for name in columns if name not in fixed]
    if not free:
        raise ValueError(f"The formula {formula!r} leaves no coefficient to estimate.")
    offset = np.zeros(sample.n)
    for name in set(columns) & set(fixed):
        offset += real.checked(f"fixed {name}", fixed[name]) * encoded[name].to_numpy(float)
    weight = sample.count.mean(axis=0) if sample.batched else sample.count
    weight = weight / weight.sum()
    matrix = encoded[free].to_numpy(float)
    factor, inverse = _whitening(matrix, weight, free)
    basis = matrix @ inverse
    ones = weight @ basis
    return Regression(
        basis=basis,
        factor=factor,
        inverse=inverse,
        ones=ones if abs(ones @ ones - 1) < 1e-9 else np.zeros_like(ones),
        offset=offset,
        columns=columns,
        kind=kind,
        pinned=pinned,
        encode=partial(_new_rows, encoded.model_spec, columns),
        formula=formula,
    )


def _new_rows(spec: Any, columns: tuple[str, ...], covariates: Any) -> np.ndarray:
    if hasattr(covariates, "to_pandas"):
        covariates = covariates.to_pandas()
    if isinstance(covariates, Mapping):
        covariates = dict(zip(covariates, np.broadcast_arrays(*map(np.atleast_1d, covariates.values())), strict=True))
    return _encode(spec, pd.DataFrame(covariates).reset_index(drop=True))[list(columns)].to_numpy(float)


def _encode(formula: Any, frame: pd.DataFrame) -> Any:
    try:
        parsed = formulaic.Formula(formula) if isinstance(formula, str) else formula
        for name in sorted(set(map(str, parsed.required_variables)) & set(frame.columns)):
            if (missing := frame[name].isna().to_numpy()).any():
                cause = f"the covariate {name!r} is missing ({missing.sum()} such rows). Fill it in or remove the row."
                raise row_error((int(missing.argmax()),), cause)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            options = {"na_action": "ignore"} if isinstance(formula, str) else {}
            encoded = parsed.get_model_matrix(frame, context={}, **options)
    except (formulaic.errors.FormulaicError, formulaic.errors.DataMismatchWarning, SyntaxError) as error:
        names = ", ".join(map(str, frame.columns))
        raise DataError(f"The formula cannot be applied to the columns ({names}): {error}") from None
    if not isinstance(encoded, pd.DataFrame):
        raise DataError("Give the right-hand side of the formula alone, such as 'age + C(group)'.")
    for name in encoded.columns:
        if not (finite := np.isfinite(encoded[name].to_numpy(float))).all():
            raise row_error((int(finite.argmin()),), f"the term {name!r} is not finite.")
    return encoded


def _whitening(matrix: np.ndarray, weight: np.ndarray, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The triangular factor of the weighted columns and its inverse, or an error that names collinear ones."""
    root, size = np.sqrt(weight)[:, None], len(names)
    factor = np.zeros((size, size))
    # Block by block, so that the factorisation stays in the cache.
    for start in range(0, len(matrix), 4096):
        block = slice(start, start + 4096)
        factor = np.linalg.qr(np.vstack([factor, matrix[block] * root[block]]), mode="r")
    norms = np.linalg.norm(factor, axis=0)
    for j, name in enumerate(names):
        if norms[j] == 0:
            raise DataError(f"The column {name!r} is 0 in every row. Remove it from the formula.")
        if abs(factor[j, j]) < 1e-10 * norms[j]:
            parts = np.linalg.solve(factor[:j, :j], factor[:j, j]) * norms[:j] / norms[j]
            others = ", ".join(repr(names[i]) for i in np.flatnonzero(abs(parts) > 1e-6))
            raise DataError(f"The column {name!r} is collinear with {others}. Remove one of them from the formula.")
    return factor, np.linalg.inv(factor / norms) / norms[:, None]
