"""The switch that does without what makes programs fast: `graph.kernel`'s loops, `condense` and XLA's options.

Those rest on parts of JAX that may change without notice. If one fails, the switch goes on and stays on.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

import jax

from jaxcensor.errors import warn

T = TypeVar("T")

_CHOSEN: ContextVar[bool | None] = ContextVar("plain", default=None)
# JAX keeps apart what it traces and compiles under different values of this.
_context = jax.make_user_context(False)
_faults: list[str] = []
_unsaid = threading.Lock()


def asked() -> bool | None:
    """What the user has chosen, if anything."""
    if (choice := _CHOSEN.get()) is not None:
        return choice
    if (text := os.environ.get("JAXCENSOR_PLAIN", "")) not in ("", "0", "1"):
        raise ValueError(f"JAXCENSOR_PLAIN must be 1 or 0, got {text!r}.")
    return text == "1" if text else None


def is_on() -> bool:
    if asked():
        return True
    if _faults and _unsaid.acquire(blocking=False):
        warn(
            f"jaxcensor's faster programs do not work with JAX {jax.__version__} ({_faults[0]}). It uses plain ones, "
            "which give the same answers more slowly. Update jaxcensor, or set JAXCENSOR_PLAIN=1 to silence this.",
            RuntimeWarning,
        )
    return bool(_faults)


def known_to_jax() -> AbstractContextManager[object]:
    return _context(is_on())


@contextmanager
def chosen(plain: bool | None) -> Iterator[None]:
    """None leaves it as it is."""
    token = _CHOSEN.set(_CHOSEN.get() if plain is None else plain)
    try:
        with known_to_jax():
            yield
    finally:
        _CHOSEN.reset(token)


@contextmanager
def on_failure() -> Iterator[None]:
    """An error in the block ends it, and turns the switch on."""
    try:
        yield
    except Warning:
        raise
    except Exception as error:
        _note(error)


def if_need_be(make: Callable[[], T]) -> T:
    """`make()`. If it works only with the switch on, that stays on. Any other error is the caller's."""
    if is_on():
        return make()
    try:
        return make()
    except Warning:
        raise
    except Exception as error:
        try:
            with chosen(True):
                made = make()
        except Exception:
            raise error from error.__cause__
        _note(error)
    is_on()
    return made


def _note(error: Exception) -> None:
    first = str(error).partition("\n")[0]
    _faults.append(f"{type(error).__name__}: {first[:200]}")
