"""Formulas from the command line and from study files, which must run no code."""

from __future__ import annotations

import ast

from jaxcensor.lifetime.formulas.syntax import parse

_TRANSFORMS = (
    "C", "I", "Q", "center", "scale", "standardize", "poly", "bs", "cr", "cc", "log", "log2", "log10", "exp", "abs",
    "np.log", "np.log2", "np.log10", "np.log1p", "np.exp", "np.sqrt", "np.abs", "np.sin", "np.cos", "np.pi",
    "np.minimum", "np.maximum", "Treatment", "contr.treatment", "contr.sum", "contr.helmert", "contr.diff",
    "contr.poly",
)  # fmt: skip
# That a name is a column is checked when the formula meets the data.
_PLAIN = (
    ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple,
    ast.BinOp, ast.operator, ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop,
)  # fmt: skip


def checked_formula(formula: str, place: str) -> str:
    """The formula, if it has only columns, constants, arithmetic and standard transforms: formulaic runs Python."""

    def check(node: ast.AST) -> None:
        parts = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call | ast.Attribute):
            function = node.func if isinstance(node, ast.Call) else node
            allowed = ast.unparse(function) in _TRANSFORMS
            parts = [*node.args, *node.keywords] if isinstance(node, ast.Call) else []
        elif isinstance(node, ast.keyword):
            allowed = node.arg is not None and not node.arg.startswith("_")
        else:
            allowed = isinstance(node, _PLAIN)
        if not allowed:
            raise ValueError(
                f"{place} may not contain {ast.unparse(node)!r}. It takes columns (in `backquotes` if need be), "
                f"numbers, arithmetic, comparisons and these: {', '.join(_TRANSFORMS)}."
            )
        for part in parts:
            check(part)

    for factor in parse(formula)[1].values():
        check(factor.tree)
    return formula
