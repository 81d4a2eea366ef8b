"""A formula's terms, evaluated on a table of covariates, with an error for whatever would make them wrong."""

from __future__ import annotations

import ast
import warnings
from collections.abc import Iterator
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.code import sanitize_variable_names

from jaxcensor.data.checks import row_error
from jaxcensor.errors import DataError, unknown

_EXAMPLE = "such as 'age + C(group)'"


def factors(formula: str) -> Iterator[tuple[ast.expr, dict[str, str]]]:
    """Each factor as the Python that formulaic will evaluate, and the column behind each backquoted name in it."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, {_EXAMPLE}, got {formula!r}.")
    try:
        parsed = formulaic.Formula(formula)
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise DataError(f"Give the right-hand side of the formula alone, {_EXAMPLE}. The times are in the sample.")
        for factor in (factor for term in parsed for factor in term.factors):
            aliases: dict[str, str] = {}
            if factor.eval_method.value == "lookup":
                yield ast.Name(factor.expr), aliases
            elif factor.eval_method.value == "python":
                yield ast.parse(sanitize_variable_names(factor.expr, {}, aliases), mode="eval").body, aliases
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise DataError(f"The formula {formula!r} cannot be read: {reason}. Write one {_EXAMPLE}.") from None


def columns_used(formula: str, frame: pd.DataFrame) -> dict[str, bool]:
    """The columns that a formula names, and for each whether it only ever stands directly inside C()."""
    used: dict[str, bool] = {}
    for tree, aliases in factors(formula):
        nodes = list(ast.walk(tree))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        called = [call.func for call in calls]
        labels = [call.args[0] for call in calls if ast.unparse(call.func) == "C" and call.args]
        known = {*TRANSFORMS, "float", "int", "str", "bool"} if len(nodes) > 1 else set()
        for node in nodes:
            if isinstance(node, ast.Name) and node not in called:
                name = aliases.get(node.id, node.id)
            elif isinstance(node, ast.Call) and ast.unparse(node.func) == "Q" and node.args:
                name = str(getattr(node.args[0], "value", ""))
            else:
                continue
            if name in frame.columns:
                used[name] = used.get(name, True) and node in labels
            elif name not in known:
                raise DataError(f"In the formula: {unknown('column', name, map(str, frame.columns))}")
    return used


def evaluate(formula: str, frame: pd.DataFrame, spec: Any = None) -> Any:
    """The formula's columns. With the `spec` of an earlier result, the levels and transforms are those of then."""
    problems = frame.attrs.get("problems", {})
    used = columns_used(formula, frame)
    if frame.columns.duplicated().any() and (twice := used.keys() & set(frame.columns[frame.columns.duplicated()])):
        raise DataError(f"Two columns are named {twice.pop()!r}. Rename one.")
    columns = {
        name: _checked(name, frame[name], label, problems.get(name), spec is None) for name, label in used.items()
    }
    frame = pd.DataFrame(columns, index=frame.index, copy=False)
    if spec is None:
        _refuse_identifiers(frame, used)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            if spec is None:
                encoded = formulaic.Formula(formula).get_model_matrix(frame, context={}, na_action="ignore")
            else:
                encoded = spec.get_model_matrix(frame, context={})
            finite = {name: np.isfinite(encoded[name].to_numpy(float)) for name in encoded.columns}
    except (formulaic.errors.FormulaicError, formulaic.errors.DataMismatchWarning, TypeError, ValueError) as error:
        raise DataError(f"The formula {formula!r} cannot be applied: {_reason(error)}") from None
    for name, good in finite.items():
        if not good.all():
            raise row_error((int(good.argmin()),), f"the term {name!r} is not finite. Mend the row or the formula.")
    return encoded


def _reason(error: Exception) -> str:
    text = str(error)
    if "outside of the nominated levels" in text:
        levels = text[text.index("{") + 1 : text.rindex("}")]
        return f"the model has no level {levels}. Use the levels that it was built with."
    return text


def _checked(name: str, column: pd.Series, label: bool, problem: str | None, fitting: bool) -> pd.Series:
    missing, as_labels = column.isna().to_numpy(), f" If these are labels, write C({name})."
    if problem and (missing.any() or not label):
        raise DataError(f"The formula cannot use a column: {problem}." + as_labels * (not missing.any()))
    if missing.any():
        cause = f"the covariate {name!r} is missing ({missing.sum()} such rows). Fill it in or remove the row."
        raise row_error((int(missing.argmax()),), cause)
    if label:
        return column
    if column.dtype.kind in "mM":
        raise DataError(f"The column {name!r} holds dates or durations. Convert it to a number, such as days.")
    if column.dtype == object:
        column = column.infer_objects()
    if fitting and pd.api.types.is_string_dtype(column.dtype):
        # One stray word would turn a column of numbers into as many groups as it has values.
        codes, values = pd.factorize(column)
        words = np.isnan(pd.to_numeric(np.asarray(values, object), errors="coerce").astype(float))[codes]
        if 0 < words.mean() < 0.5:
            row = int(words.argmax())
            raise row_error((row,), f"{name!r} has {column.iloc[row]!r} among numbers. Correct the cell.{as_labels}")
    # Powers and products of integers, or of short floats, would overflow without a word.
    return column.astype(float) if column.dtype.kind in "iuf" else column


def _refuse_identifiers(frame: pd.DataFrame, used: dict[str, bool]) -> None:
    for name, label in used.items():
        if (label or frame[name].dtype.kind not in "fb") and frame[name].nunique() > max(50, 0.9 * len(frame)):
            raise DataError(
                f"The column {name!r} is taken as labels, and nearly every row has its own. "
                "Convert it to numbers, or remove it from the formula."
            )
