"""Finds in a trace two slips that JAX lets pass, and that then give a wrong number."""

from __future__ import annotations

from collections.abc import Iterator
from traceback import FrameSummary
from typing import NamedTuple

from jaxcensor.numerics.internals import Equation, Program, is_literal


class Slip(NamedTuple):
    error: Exception
    stack: list[FrameSummary]
    """Where the step was traced, innermost last."""


def slips_in(jaxpr: Program) -> Iterator[Slip]:
    """A constant index past the end of an axis, which JAX moves to the end; and ~ of whole numbers."""
    constants: dict[int, int] = {}
    for step in jaxpr.eqns:
        name, given = step.primitive.name, step.invars
        # An index is compared with 0, and wrapped if it is negative.
        if name == "lt" and is_literal(given[0]) and is_literal(given[1]) and _is_whole(given[0]):
            constants[id(step.outvars[0])] = int(given[0].val)
        elif name == "select_n" and id(given[0]) in constants and is_literal(given[1]):
            constants[id(step.outvars[0])] = int(given[1].val) if given[1].val == constants[id(given[0])] else 0
        elif name == "dynamic_slice":
            for size, start in zip(getattr(given[0].aval, "shape", ()), given[1:], strict=False):
                index = int(start.val) if is_literal(start) else constants.get(id(start), 0)
                if size and not -size <= index < size:
                    told = f"index {index} is outside an axis of length {size}. Count from 0 to {size - 1}"
                    yield Slip(IndexError(told), _stack(step))
        elif name == "not" and _is_whole(given[0]):
            told = "~ turns the whole numbers 0 and 1 into -1 and -2, which are both true. Write x == 0, or 1 - x"
            yield Slip(TypeError(told), _stack(step))


def _is_whole(x: object) -> bool:
    return getattr(getattr(getattr(x, "aval", None), "dtype", None), "kind", None) == "i"


def _stack(step: Equation) -> list[FrameSummary]:
    frames = getattr(step.source_info.traceback, "frames", ())
    return [FrameSummary(x.file_name, x.line_num, x.function_name) for x in frames][::-1]
