"""The covariates that a formula uses: checked, and in new rows given the kinds and levels of the fit."""

from __future__ import annotations

import ast
from typing import Any

import numpy as np
import pandas as pd

from jaxcensor.data.checks import row_error
from jaxcensor.errors import DataError, unknown
from jaxcensor.lifetime.formulas import syntax

Kinds = dict[str, pd.Series | None]
"""For each column of a fit, its different values if they are labels, and None if it holds numbers."""


def columns_used(formula: str, frame: pd.DataFrame) -> dict[str, bool]:
    """The columns that a formula names, and for each whether it only ever stands directly inside C()."""
    found: dict[str, bool] = {}
    for factor in syntax.parse(formula)[1].values():
        calls = [node for node in ast.walk(factor.tree) if isinstance(node, ast.Call)]
        labels = [call.args[0] for call in calls if syntax.called(call) == "C" and call.args]
        for node, name in syntax.names(factor, factor.tree):
            if name in frame.columns:
                found[name] = found.get(name, True) and node in labels
            elif name not in syntax.BUILT_IN or node is factor.tree:
                raise DataError(f"In the formula: {unknown('column', name, map(str, frame.columns))}")
    if twice := found.keys() & set(frame.columns[frame.columns.duplicated()]):
        raise DataError(f"Two columns are named {twice.pop()!r}. Rename one.")
    return found


def for_fit(frame: pd.DataFrame, used: dict[str, bool]) -> tuple[pd.DataFrame, Kinds]:
    """The columns that the formula uses, each in a type that formulaic takes as meant."""
    columns, kinds = {}, {}
    for name, label in used.items():
        column = _plain(_complete(name, frame, label))
        if not label:
            column = _as_term(name, column)
        kinds[name] = column.drop_duplicates() if label or column.dtype.kind != "f" else None
        if (levels := kinds[name]) is not None and len(levels) > max(50, 0.9 * len(frame)):
            raise DataError(
                f"The column {name!r} is taken as labels, and nearly every row has its own. "
                "Convert it to numbers, or remove it from the formula."
            )
        columns[name] = column
    return pd.DataFrame(columns, index=frame.index, copy=False), kinds


def for_prediction(frame: pd.DataFrame, kinds: Kinds) -> pd.DataFrame:
    """The same columns of new rows. Their own types do not count: a 7 is the level 7 if the fit had one."""
    columns = {}
    for name, levels in kinds.items():
        if (copies := list(frame.columns).count(name)) != 1:
            cause = "Rename one of the two." if copies else unknown("column", name, map(str, frame.columns))
            raise DataError(f"In the formula, a prediction needs one {name!r}. {cause}")
        column = _complete(name, frame, levels is not None)
        columns[name] = _numbers(name, column) if levels is None else _levels(name, column, levels)
    return pd.DataFrame(columns, index=frame.index, copy=False)


def _complete(name: str, frame: pd.DataFrame, label: bool) -> pd.Series:
    missing, likelihood = frame[name].isna().to_numpy(), frame.attrs.get("problems", {}).get(name)
    if likelihood and (missing.any() or not label):
        raise DataError(f"The formula cannot use a column: {likelihood}." + _as_labels(name) * (not missing.any()))
    if missing.any():
        cause = f"the covariate {name!r} is missing ({missing.sum()} such rows). Fill it in or remove the row."
        raise row_error((int(missing.argmax()),), cause)
    return frame[name]


def _as_labels(name: str) -> str:
    return f" If these are labels, write C({name})."


def _plain(column: pd.Series) -> pd.Series:
    """NumPy's types in place of pandas' and Arrow's own, of which formulaic takes some text for numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if isinstance(column.dtype, np.dtype) or column.dtype.kind in "mM":
        return column
    if column.dtype.kind in "biuf":
        return column.astype(column.dtype.numpy_dtype)
    if isinstance(column.dtype, pd.ArrowDtype) and str(column.dtype).startswith("dictionary"):
        import pyarrow as pa

        return _plain(pd.Series(pa.array(column).to_pandas().array, column.index))
    return column.astype(object)


def _as_term(name: str, column: pd.Series) -> pd.Series:
    """A column that stands outside C(): floats, truth values, text or a Categorical."""
    if column.dtype == object:
        held = pd.api.types.infer_dtype(column)
        if held in ("decimal", "mixed-integer-float"):
            column = column.astype(float)
        elif held != "string":
            column = column.infer_objects()
    if column.dtype.kind in "mM":
        raise DataError(f"The column {name!r} holds dates or durations. Convert it to a number, such as days.")
    if column.dtype == object:
        # One stray word would turn a column of numbers into as many groups as it has values.
        codes, values = pd.factorize(column)
        words = np.isnan(pd.to_numeric(np.asarray(values, object), errors="coerce").astype(float))[codes]
        if 0 < words.mean() < 0.5:
            row = int(words.argmax())
            cause = f"{name!r} has {column.iloc[row]!r} among numbers. Correct the cell.{_as_labels(name)}"
            raise row_error((row,), cause)
    # Powers and products of integers, or of short floats, would overflow without a word.
    return column.astype(float) if column.dtype.kind in "iuf" else column


def _numbers(name: str, column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biuf":
        return column.astype(float)
    cells = column.astype(object if column.dtype.kind not in "mM" else str)
    values = pd.to_numeric(cells, errors="coerce").astype(float)
    if (wrong := values.isna().to_numpy()).any():
        row = int(wrong.argmax())
        cause = f"the formula cannot be applied: {name!r} is {cells.iloc[row]!r}, but the fit had numbers there."
        raise row_error((row,), cause)
    return values


def _levels(name: str, column: pd.Series, levels: pd.Series) -> pd.Series:
    """Each cell as the level that it equals, or else as the one that is written like it."""
    known = levels.tolist()
    places: dict[Any, int] = {_written(level): i for i, level in enumerate(known)}
    places |= {level: i for i, level in enumerate(known)}
    codes, values = pd.factorize(column.astype(object))
    found = [places.get(value, places.get(_written(value), -1)) for value in values]
    if -1 in found:
        some = ", ".join(map(repr, sorted(known, key=str)[:12])) + ", ..." * (len(known) > 12)
        raise row_error(
            (int(np.argmax(codes == found.index(-1))),),
            f"the model has no level {values[found.index(-1)]!r} of {name!r}. It was built with {some}.",
        )
    return levels.iloc[np.array(found, int)[codes]].set_axis(column.index)


def _written(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
