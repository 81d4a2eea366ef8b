"""Records a user's functions, and says at which line and why one cannot be."""

from __future__ import annotations

import re
import sysconfig
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax

from jaxcensor.errors import unknown
from jaxcensor.numerics.recording import Recording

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
_PACKAGE = str(Path(__file__).parents[1])


class Entries(dict[str, Any]):
    """The data as the function gets them."""

    texts: tuple[str, ...] = ()

    def __missing__(self, name: object) -> Any:
        if name in self.texts:
            raise LookupError(
                f"{name!r} holds text or dates. Give it as numbers, such as the codes of pandas.factorize."
            )
        raise LookupError(unknown("entry of the data", name, self))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"The data arrive as a dictionary of arrays, which has no {name}. Write data[{name!r}].")


def recorded(
    adapted: Callable[..., Any], arguments: Sequence[Any], written: Callable[..., Any], shapes: str
) -> Recording:
    """`adapted` calls the function that the user has `written`. `shapes` tells, in words, what that was given."""
    try:
        return Recording(adapted, arguments, written=written)
    except (TypeError, ValueError, LookupError, AttributeError, NotImplementedError) as error:
        raise ValueError(f"{_place(error, written)}: {_explained(error, shapes)}") from error


def last_line(written: Callable[..., Any]) -> str:
    """Where a function returns, for an error in its result."""
    if (code := getattr(written, "__code__", None)) is None:
        return getattr(written, "__name__", "the function")
    number = max(line for *_, line in code.co_lines() if line)
    return _named(traceback.FrameSummary(code.co_filename, number, code.co_name))


def _place(error: Exception, written: Callable[..., Any]) -> str:
    """The innermost line that is the user's."""
    own = getattr(getattr(written, "__code__", None), "co_filename", None)
    libraries = (_PACKAGE, *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))
    frames = traceback.extract_tb(error.__traceback__)
    frames_of_user = [frame for frame in frames if frame.filename == own or not frame.filename.startswith(libraries)]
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
    if "immutable" in first:
        return "a JAX array cannot be changed in place. Write x = x.at[i].set(value), or jnp.where."
    if re.search("shape|broadcast|dimension|indices", first, re.IGNORECASE):
        return f"{first}. It was given {shapes}. Make the shapes agree, with x[:, None] where an axis is missing."
    return f"{first}."
