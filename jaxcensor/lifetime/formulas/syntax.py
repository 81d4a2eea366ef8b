"""A formula's text: its factors as Python, and the limits that hold before any data are seen."""

from __future__ import annotations

import ast
import copy
import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, NamedTuple

import formulaic
import numpy as np
from formulaic.parser import DefaultFormulaParser
from formulaic.transforms import TRANSFORMS
from formulaic.utils.code import sanitize_variable_names
from formulaic.utils.layered_mapping import LayeredMapping
from formulaic.utils.stateful_transforms import stateful_eval

from jaxcensor.errors import DataError

MOST_CHARACTERS, MOST_TERMS, MOST_DEGREE = 20_000, 1000, 100
# formulaic multiplies a power out in full before it drops the repeats.
_MOST_PRODUCTS = 50_000

# formulaic's own exp10 raises its argument to the power 10.
CONTEXT = {"exp10": lambda x: np.power(10.0, x)}
BUILT_IN = frozenset({*TRANSFORMS, "float", "int", "str", "bool"})
# Transforms whose arguments say how many columns they make.
BASES = frozenset({"poly", "bs", "cr", "cs", "cc", "hashed"})
_SIZES = ("degree", "df", "knots", "levels")
_EXAMPLE = "such as 'age + C(group)'"


class Factor(NamedTuple):
    """A factor as the Python that formulaic will evaluate."""

    tree: ast.expr
    aliases: dict[str, str]
    """The column behind each backquoted name."""

    def source(self, node: ast.AST) -> str:
        """A part of the tree as a formula writes it."""
        node = copy.deepcopy(node)
        for name in ast.walk(node):
            if isinstance(name, ast.Name) and not (column := self.aliases.get(name.id, name.id)).isidentifier():
                name.id = f"`{column}`"
        return ast.unparse(node)

    def value(self, node: ast.AST, columns: Mapping[str, Any]) -> Any:
        """What a part of the tree comes to on these columns."""
        scope = LayeredMapping(LayeredMapping(columns, name="data"), CONTEXT, TRANSFORMS)
        with np.errstate(all="ignore"):
            return stateful_eval(self.source(node), scope, None, None, None)


@lru_cache(maxsize=32)
def _parse(formula: str) -> tuple[Any, dict[str, Factor]]:
    if len(formula) > MOST_CHARACTERS:
        raise DataError(f"The formula is above the limit of {MOST_CHARACTERS:,} characters. Use fewer terms.")
    try:
        _count_terms(DefaultFormulaParser().get_ast(formula))
        whole = formulaic.Formula(formula)
        if not isinstance(whole, formulaic.SimpleFormula):
            raise DataError(f"Give the right-hand side of the formula alone, {_EXAMPLE}. The times are in the sample.")
        found = {}
        for factor in {factor.expr: factor for term in whole for factor in term.factors}.values():
            aliases: dict[str, str] = {}
            if factor.eval_method.value == "lookup":
                found[factor.expr] = Factor(ast.Name(factor.expr), aliases)
            elif factor.eval_method.value == "python":
                tree = ast.parse(sanitize_variable_names(factor.expr, {}, aliases), mode="eval").body
                found[factor.expr] = Factor(tree, aliases)
    except DataError:
        raise
    except RecursionError:
        raise DataError("The formula is nested too deeply, or has too many terms. Use fewer.") from None
    except Exception as error:
        # The parser trips over odd text with any type of exception.
        reason = (str(error) or type(error).__name__).splitlines()[0].rstrip(".")
        raise DataError(f"The formula {formula!r} cannot be read: {reason}. Write one {_EXAMPLE}.") from None
    return whole, found


def parse(formula: str) -> tuple[Any, dict[str, Factor]]:
    """formulaic's formula, and its factors by their text. Nothing is evaluated."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, {_EXAMPLE}, got {formula!r}.")
    return _parse(formula)


def _count_terms(root: Any) -> None:
    """Bound the number of terms without multiplying them out. A long sum is a deep tree, so there is no recursion."""
    nodes = [root]
    for node in nodes:
        nodes += getattr(node, "args", ())
    terms: dict[int, float] = {}
    for node in reversed(nodes):
        sizes = [terms[id(part)] for part in getattr(node, "args", ())]
        symbol = node.operator.symbol if len(sizes) == 2 else None
        size = sum(sizes) or 1
        if symbol == ":":
            size = math.prod(sizes)
        elif symbol == "*":
            size += math.prod(sizes)
        elif symbol in ("**", "^"):
            text = str(getattr(node.args[1], "token", "1"))
            power = int(text) if text.isdecimal() else 1
            if power > 20 or sizes[0] ** power > _MOST_PRODUCTS:
                raise DataError(
                    f"The formula's power {power} multiplies out to too many terms. Lower it. "
                    "The power of a number is written I(x**2)."
                )
            size = sum(math.comb(int(sizes[0]), k) for k in range(1, power + 1))
        terms[id(node)] = size
        if size > MOST_TERMS + 1:
            raise DataError(
                f"The formula has more than the limit of {MOST_TERMS:,} terms. Keep to the interactions that "
                "matter, as in (a + b + c)**2."
            )


def called(node: ast.AST) -> str | None:
    """The function's name, if the node is a call."""
    return ast.unparse(node.func) if isinstance(node, ast.Call) else None


def names(factor: Factor, node: ast.AST) -> Iterator[tuple[ast.AST, str]]:
    """The nodes within `node` that may stand for a column, and their names."""
    nodes = list(ast.walk(node))
    functions = [part.func for part in nodes if isinstance(part, ast.Call)]
    for part in nodes:
        if isinstance(part, ast.Name) and part not in functions:
            yield part, factor.aliases.get(part.id, part.id)
        elif isinstance(part, ast.Call) and called(part) == "Q" and part.args:
            yield part, str(getattr(part.args[0], "value", ""))


def is_constant(factor: Factor, node: ast.AST, columns: Mapping[str, Any]) -> bool:
    return not any(name in columns for _, name in names(factor, node))


def check_arithmetic(factor: Factor, columns: Mapping[str, Any]) -> None:
    """Refuse what Python would compute for ever or fill the memory with: its integers and its text have no bound."""
    for node in reversed(list(ast.walk(factor.tree))):
        if isinstance(node, ast.Call) and called(node) == "C" and len(node.args) > 1:
            if isinstance(level := node.args[1], ast.Constant) and level.value is not None:
                raise DataError(
                    f"In {factor.source(node)}, the second argument must be a contrast. For a reference level, write "
                    f"C({factor.source(node.args[0])}, contr.treatment({level.value!r}))."
                )
        elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow | ast.LShift | ast.Mult | ast.Mod):
            sides = (node.left, node.right)
            values = [
                factor.value(x, {}) if is_constant(factor, x, columns) else _sample(factor, x, columns) for x in sides
            ]
            if _is_vast(node.op, *values):
                raise DataError(f"In the formula, {factor.source(node)[:60]} is too large. Use smaller numbers.")


def _sample(factor: Factor, node: ast.AST, columns: Mapping[str, Any]) -> Any:
    """Text if a part that varies with the row is text, and otherwise a float."""
    if all(columns[name].dtype.kind in "fb" for _, name in names(factor, node) if name in columns):
        return 1.0
    first = {name: column.iloc[:1] for name, column in columns.items()}
    value = np.ravel(np.asarray(factor.value(node, first), object))[0]
    return value * len(next(iter(columns.values()))) if isinstance(value, str) else value


def _is_vast(operator: ast.operator, left: Any, right: Any) -> bool:
    if isinstance(operator, ast.Mod):
        return isinstance(left, str | bytes)
    if isinstance(left, Integral) and isinstance(right, Integral):
        bits = int(left).bit_length()
        if isinstance(operator, ast.Pow):
            return bits > 1 and (bits - 1) * int(right) > 1024
        return bits + (int(right) if isinstance(operator, ast.LShift) else int(right).bit_length()) > 2048
    return isinstance(operator, ast.Mult) and any(
        isinstance(items, str | bytes | list | tuple)
        and isinstance(times, Integral)
        and len(items) * int(times) > 10**5
        for items, times in ((left, right), (right, left))
    )


def basis_width(factor: Factor, node: ast.AST, columns: Mapping[str, Any]) -> int:
    """About how many columns the polynomials and splines in a part of a factor make. 1 if it has none."""
    inner = max((basis_width(factor, part, columns) for part in ast.iter_child_nodes(node)), default=1)
    if not isinstance(node, ast.Call) or called(node) not in BASES:
        return inner
    # Of bs(x, df, knots, degree) all three may be given by position.
    given = [*node.args[1 : 4 if called(node) == "bs" else 2], *(x.value for x in node.keywords if x.arg in _SIZES)]
    values = [factor.value(part, columns) for part in given]
    size = max([1, *(int(float(value)) if isinstance(value, Real) else np.size(value) for value in values)])
    if size > MOST_DEGREE and called(node) != "hashed":
        raise DataError(
            f"In the formula, {factor.source(node)[:60]} is above the limit of {MOST_DEGREE} degrees or knots. "
            "Use fewer."
        )
    return size * inner
