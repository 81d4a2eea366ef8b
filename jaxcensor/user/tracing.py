"""Records a user's functions, and says at which line and why one cannot be."""

from __future__ import annotations

import os
import re
import sysconfig
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax

from jaxcensor.errors import unknown
from jaxcensor.numerics.recording import Recording
from jaxcensor.numerics.slips import slips_in

_CURES: list[tuple[type[Exception], str, str]] = [
    (
        jax.errors.TracerBoolConversionError,
        "Python's if, while, and, or, min or max needs a value that is not known yet",
        "Write jnp.where(condition, a, b), & and |, jnp.minimum and jnp.maximum, or a loop of jax.lax",
    ),
    (
        jax.errors.TracerArrayConversionError,
        "NumPy and SciPy cannot take JAX's values",
        "Call jax.numpy and jax.scipy, as in jnp.log. To index a NumPy array, wrap it in jnp.asarray",
    ),
    (
        jax.errors.NonConcreteBooleanIndexError,
        "a selection by a mask has no fixed length",
        "Keep every element, as in jnp.where(mask, x, 0)",
    ),
    (
        jax.errors.TracerIntegerConversionError,
        "a count or an index of Python's needs a value that is not known yet",
        "Take counts from shapes, as in len(x), and index JAX arrays, not lists",
    ),
    (
        jax.errors.ConcretizationTypeError,
        "the math module, float(), int() or a length needs a value that is not known yet",
        "Call jax.numpy, as in jnp.log, and take lengths from shapes, as in len(x)",
    ),
]
# For errors of no class of their own: what JAX says, and what is said in its place.
_WORDED = [
    ("immutable", "a JAX array cannot be changed in place. Write x = x.at[i].set(value), or jnp.where."),
    (
        "integer or boolean type|indices must have an integer type",
        "an index must be a whole number, and this one is a float. Write x[index.astype(int)].",
    ),
    (
        "^(not|and|or|xor) does not accept dtype float",
        "~, & and | take true and false, and this array holds floats. Compare it first, as in (x == 1).",
    ),
    (
        "^(neg|sub) does not accept dtype bool",
        "true and false cannot be negated or subtracted. Make numbers of them first, as in 1.0 * x.",
    ),
    (
        "concrete values|static start/stop/step|slice entries must be static",
        "a length or a slice must be known before the data are. Take it from a shape, as in len(x), or keep every "
        "element and mask the rest with jnp.where.",
    ),
    ("requires ndarray or scalar", "{said}. Make one array of a list with jnp.stack or jnp.array."),
    (
        r"(Tracer|ShapedArray)\S* (object )?has no attribute",
        "{said}. The entries of the data arrive as JAX arrays, not as a frame's columns: use jax.numpy.",
    ),
    (
        "shape|broadcast|dimension|indices",
        "{said}. It was given {shapes}. Make the shapes agree, with x[:, None] where an axis is missing.",
    ),
]
_PACKAGE = str(Path(__file__).parents[1])


class Misread(LookupError):
    """The function asks its data for an entry that they lack."""


class NamedArrays(dict[str, Any]):
    """The data as the function gets them."""

    texts: tuple[str, ...] = ()

    def __missing__(self, name: object) -> Any:
        if name in self.texts:
            raise Misread(f"{name!r} holds text or dates. Give it as numbers, such as the codes of pandas.factorize.")
        raise Misread(unknown("entry of the data", name, self))

    def __getattr__(self, name: str) -> Any:
        example = name if name in self else next(iter(self), "time")
        raise AttributeError(
            f"The data arrive as a dictionary of arrays, which has no .{name}. Write data[{example!r}]."
        )


def recorded(
    adapted: Callable[..., Any], arguments: Sequence[Any], written: Callable[..., Any], shapes: str
) -> Recording:
    """`adapted` calls the function that the user has `written`. `shapes` tells, in words, what that was given."""
    try:
        recording = Recording(adapted, arguments, written=written)
    except Exception as error:
        # Whatever the user's function raises.
        stack = traceback.extract_tb(error.__traceback__)
        raise ValueError(f"{_place(stack, written)}: {_explained(error, shapes)}") from error
    for slip in slips_in(recording.traced.closed.jaxpr):
        raise ValueError(f"{_place(slip.stack, written)}: {slip.error}.")
    return recording


def last_line(written: Callable[..., Any]) -> str:
    """Where a function returns, for an error in its result."""
    if (code := getattr(written, "__code__", None)) is None:
        return getattr(written, "__name__", "the function")
    number = max(line for *_, line in code.co_lines() if line)
    return _named(traceback.FrameSummary(code.co_filename, number, code.co_name))


def _place(stack: Sequence[traceback.FrameSummary], written: Callable[..., Any]) -> str:
    """The innermost line that is the user's."""
    own = getattr(getattr(written, "__code__", None), "co_filename", None)
    libraries = (_PACKAGE + os.sep, *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))
    frames_of_user = [frame for frame in stack if frame.filename == own or not frame.filename.startswith(libraries)]
    return _named(frames_of_user[-1]) if frames_of_user else last_line(written)


def _named(frame: traceback.FrameSummary) -> str:
    return f"{Path(frame.filename).name}, line {frame.lineno}, in {frame.name}" + (
        f" ({frame.line})" if frame.line else ""
    )


def _explained(error: Exception, shapes: str) -> str:
    for kind, cause, cure in _CURES:
        if isinstance(error, kind):
            return f"{cause}. {cure}."
    first = str(error).partition("\n")[0].rstrip(".")
    for pattern, told in _WORDED:
        if (
            not isinstance(error, Misread)
            and "dictionary of arrays" not in first
            and re.search(pattern, first, re.IGNORECASE)
        ):
            return told.format(said=first, shapes=shapes)
    return f"{first or type(error).__name__}."
