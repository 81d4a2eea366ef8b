"""Summaries of the data inside a formula, such as the mean in I(x - np.mean(x)), fixed at their values in the fit."""

from __future__ import annotations

import ast
import copy
from collections import Counter
from collections.abc import Mapping
from typing import Any

import formulaic
import numpy as np
from formulaic.parser.types import Factor as Piece
from formulaic.parser.types import Term

from jaxcensor.lifetime.formulas import syntax
from jaxcensor.lifetime.formulas.syntax import Factor

# Functions that treat each row by itself, or whose state formulaic keeps.
_STATEFUL = syntax.BASES | {"center", "scale", "standardize"}
_BY_ROW = _STATEFUL | {"C", "I", "Q", "abs", "np.where", "log", "log2", "log10", "exp", "exp2", "exp10"}
_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.Name, ast.keyword)


def is_by_row(factor: Factor, columns: Mapping[str, Any]) -> bool:
    """Whether the factor's form shows that a row's value does not depend on the other rows."""

    def plain(node: ast.AST) -> bool:
        if syntax.is_constant(factor, node, columns):
            return True
        if isinstance(node, ast.Call):
            return _is_row_function(node) and all(map(plain, [*node.args, *node.keywords]))
        matrix = isinstance(getattr(node, "op", None), ast.MatMult)
        return isinstance(node, _ARITHMETIC) and not matrix and all(map(plain, ast.iter_child_nodes(node)))

    return plain(factor.tree) and not _repeats(factor.tree)


def _repeats(tree: ast.AST) -> list[tuple[ast.Call, int]]:
    """Each transform that is written again, and how often before. formulaic keeps the state of only one of them."""
    seen: Counter[str] = Counter()
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and syntax.called(node) in _STATEFUL and node.args:
            found.append((node, seen[text := ast.unparse(node)]))
            seen[text] += 1
    return [(node, before) for node, before in found if before]


def _fixed(factor: Factor, columns: Mapping[str, Any], rows: int) -> str:
    tree = _Freezer(factor, columns, rows).visit(copy.deepcopy(factor.tree))
    for node, before in _repeats(tree):
        for _ in range(before):
            node.args[0] = ast.Call(ast.Name("I"), [node.args[0]], [])
    return factor.source(tree)


def _is_row_function(node: ast.Call) -> bool:
    name = syntax.called(node) or ""
    function = getattr(np, name[3:], None) if name.startswith("np.") else None
    return name in _BY_ROW or (isinstance(function, np.ufunc) and function.signature is None)


def remembered(formula: str, columns: Mapping[str, Any], rows: int) -> Any:
    """The formula, term for term, with a constant in place of each summary of the columns."""
    whole, factors = syntax.parse(formula)
    texts = {text: _fixed(factor, columns, rows) for text, factor in factors.items() if not is_by_row(factor, columns)}

    def piece(old: Any) -> Any:
        return Piece(texts[old.expr], eval_method="python") if old.expr in texts else old

    return formulaic.SimpleFormula([Term(map(piece, term.factors)) for term in whole], _ordering="none")


class _Freezer(ast.NodeTransformer):
    def __init__(self, factor: Factor, columns: Mapping[str, Any], rows: int) -> None:
        self.factor, self.columns, self.rows = factor, columns, rows

    def visit(self, node: ast.AST) -> ast.AST:
        if syntax.is_constant(self.factor, node, self.columns):
            return node
        if isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
            value = self.factor.value(node, self.columns)
            if isinstance(value, int | float | str | np.generic | np.ndarray | list | tuple):
                array = np.asarray(value)
                if array.dtype.kind in "biufU" and array.shape[:1] != (self.rows,) and array.size <= 1000:
                    text = repr(array.tolist())
                    return ast.parse(f"np.array({text})" if array.ndim else text, mode="eval").body
        return self.generic_visit(node)
