"""A regression's columns, from a formula and the sample's covariates."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcensor.errors import ApproximationWarning, DataError, unknown
from jaxcensor.families.blends import Blend
from jaxcensor.families.family import Family
from jaxcensor.families.splines import Spline
from jaxcensor.families.symmetry import symmetry
from jaxcensor.lifetime.formulas import syntax, terms
from jaxcensor.lifetime.structure import Formulas, Regression
from jaxcensor.likelihood.constraints import real


class _Block(NamedTuple):
    """One formula, evaluated."""

    target: str | None
    formula: str
    columns: dict[str, np.ndarray]
    """By their coefficients' names."""
    encode: Callable[[pd.DataFrame], np.ndarray]


def regression_for(
    family: Family, frame: pd.DataFrame, weight: np.ndarray, formula: Formulas, fixed: Mapping[str, Any], kind: str
) -> Regression:
    """Encode the covariates and whiten them, so that their units do not matter to the solver."""
    found = symmetry(family)
    index = found.time_parameter if kind == "aft" else found.hazard_parameter
    pinned = None if index is None else family.names[index]
    formulas = _by_target(family, formula, kind, pinned)
    if frame.columns.empty and any(syntax.parse(text)[1] for text in formulas.values()):
        raise DataError("A formula needs covariates: Sample(..., covariates=frame), or a file with more columns.")
    # A family that is not closed under multiples of its hazard keeps all its parameters, and has no intercept.
    blocks = [_block(*pair, frame, kind == "aft" or pinned is not None) for pair in formulas.items()]
    blocks = [block for block in blocks if block.columns]
    main = bool(blocks) and blocks[0].target is None
    pinned, names = pinned if main else None, [name for block in blocks for name in block.columns]
    if clash := {name for name, count in Counter([*names, *family.names]).items() if count > 1}:
        raise DataError(f"The column {clash.pop()!r} has the name of a parameter of {family.name}. Rename it.")
    if pinned in fixed:
        raise ValueError(f"In a regression the Intercept takes the place of {pinned}. Fix the Intercept instead.")
    if not (free := [name for name in names if name not in fixed]):
        raise ValueError(f"The formula {formula!r} leaves no coefficient to estimate.")

    weight = weight / weight.sum()
    factor, inverse, centre = np.zeros((len(free), len(free))), np.zeros((len(free), len(free))), np.zeros(len(free))
    for block in blocks:
        if own := [name for name in block.columns if name not in fixed]:
            span, raw = slice(free.index(own[0]), free.index(own[-1]) + 1), [block.columns[name] for name in own]
            # A free parameter is the intercept of its own columns.
            first = int(block.target not in (None, pinned, *fixed))
            whole, back = _whitening([np.ones(len(frame))] * first + raw, weight, [str(block.target)] * first + own)
            factor[span, span], inverse[span, span] = whole[first:, first:], back[first:, first:]
            centre[span] = first * whole[0, first:] / whole[0, 0]
    # A prediction's variance is a quadratic form in the raw columns, which loses the square of this ratio.
    inflation = np.hypot(np.linalg.norm(factor, axis=0), centre) / abs(np.diag(factor))
    fragile = free[inflation.argmax()] if inflation.max() > 1e6 else None
    regression = Regression(
        basis=None,
        factor=factor,
        inverse=inverse,
        ones=None,
        offset=None,
        centre=centre,
        columns=tuple(names),
        targets=tuple(block.target for block in blocks for _ in block.columns),
        kind=kind if main else None,
        pinned=pinned,
        encode=partial(_new_rows, [block.encode for block in blocks], fragile),
        formulas=tuple(block.formula for block in blocks),
    )
    basis, offset = whitened(regression, [x for block in blocks for x in block.columns.values()], fixed)
    ones = weight @ basis * [main and name in blocks[0].columns for name in free]
    ones *= abs(ones @ ones - 1) < 1e-9 + 1e-14 * inflation.max()
    return replace(regression, basis=basis, offset=offset, ones=ones)


def whitened(regression: Regression, columns: Sequence[np.ndarray], fixed: Mapping[str, Any]) -> tuple[Any, Any]:
    """The basis and the offsets of some rows, from each of the regression's columns."""
    count, raw = len(columns[0]), list[np.ndarray]()
    basis, offset = np.empty((count, len(regression.factor))), np.zeros((count, len(regression.blocks)))
    for name, target, column in zip(regression.columns, regression.targets, columns, strict=True):
        if name in fixed:
            offset[:, regression.blocks.index(target)] += real.checked(f"fixed {name}", fixed[name]) * column
        else:
            raw.append(column - mean if (mean := regression.centre[len(raw)]) else column)
    for rows, block in _blocks(raw):
        np.matmul(block, regression.inverse, out=basis[rows])
    return basis, offset


def _by_target(family: Family, formula: Formulas, kind: str, pinned: str | None) -> dict[str | None, str]:
    """The formulas in the order of the blocks. That for the whole time scale or hazard has the key None."""
    if not isinstance(formula, Mapping):
        return {None: formula}
    whole, names = "time" if kind == "aft" else "hazard", [x for x in family.names if x not in family.constants]
    # Each component of a blend has a time scale of its own.
    mains = [
        key for key in (None, whole, pinned) if key not in names or (key == pinned and not isinstance(family, Blend))
    ]
    for key in formula:
        if key not in (*mains, *names):
            raise ValueError(f"In formula: {unknown('parameter', key, [*names, whole])}")
    if len(given := [key for key in formula if key in mains]) > 1:
        raise ValueError(f"In formula: two formulas are for the {whole} as a whole. Join them with +.")
    if not formula or (kind == "ph" and not given and not isinstance(family, Spline)):
        wanted = " or ".join(filter(None, mains))
        raise ValueError(f"In formula: effect={kind!r} says how the formula for {wanted} acts, and there is none.")
    main: dict[str | None, str] = {None: formula[given[0]]} if given else {}
    return main | {x: formula[x] for x in names if x in formula and x not in given}


def _block(target: str | None, formula: str, frame: pd.DataFrame, intercept: bool) -> _Block:
    encoded, encoder = terms.evaluate(formula, frame)
    if target is not None and "Intercept" not in encoded.columns:
        raise ValueError(f"The formula for {target} cannot drop its intercept, which is {target} itself. Fix {target}.")
    kept = [name for name in encoded.columns if name != "Intercept" or (intercept and target is None)]
    columns = {name if target is None else f"{target}:{name}": encoded[name].to_numpy(float) for name in kept}
    return _Block(target, formula, columns, partial(_encoded, encoder, kept))


def _encoded(encoder: terms.Encoder, names: list[str], frame: pd.DataFrame) -> np.ndarray:
    return encoder(frame)[names].to_numpy(float)


def _new_rows(encoders: list[Callable[[pd.DataFrame], np.ndarray]], fragile: str | None, covariates: Any) -> np.ndarray:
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
    frame = pd.DataFrame(covariates).reset_index(drop=True)
    return np.hstack([encode(frame) for encode in encoders])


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
