"""Where and in what precision the engine computes."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax

from jaxcensor.errors import unknown
from jaxcensor.numerics import plain as plain_programs


class Settings(NamedTuple):
    device: str | None = None
    precision: str = "float64"
    threads: int | None = None
    plain: bool | None = None


_SETTINGS: ContextVar[Settings | None] = ContextVar("settings", default=None)


def current() -> Settings:
    """The settings in force."""
    return (_SETTINGS.get() or Settings())._replace(plain=plain_programs.asked())


@contextmanager
def using(
    device: str | None = None, precision: str | None = None, threads: int | None = None, plain: bool | None = None
) -> Iterator[None]:
    """Choose, within a `with` block, how the package computes.

    `device` is "cpu", "gpu" or one of several, as in "gpu:1"; the default is all of JAX's default kind.
    `precision="float32"` takes the MLE's Newton steps in single precision. `threads` caps the CPU threads.
    `plain=True` does without the package's own loops and compiler options: slower, and a check on them.

    >>> with jc.using(plain=True):
    ...     fit = jc.fit(jc.datasets.leukaemia(), "weibull")
    """
    if precision not in (None, "float64", "float32"):
        raise ValueError(unknown("precision", precision, ["float64", "float32"]))
    if threads is not None and (not isinstance(threads, int) or threads < 1):
        raise ValueError(f"threads must be a whole number from 1 up, got {threads!r}.")
    if plain is not None and not isinstance(plain, bool):
        raise ValueError(f"plain must be True or False, got {plain!r}.")
    old = current()
    token = _SETTINGS.set(Settings(device or old.device, precision or old.precision, threads or old.threads))
    try:
        devices()
        with plain_programs.chosen(plain):
            yield
    finally:
        _SETTINGS.reset(token)


def devices() -> list[Any]:
    """The local devices that work is shared among."""
    name = current().device
    if name is None:
        default = jax.default_device.value
        return jax.local_devices(backend=default) if isinstance(default, str | None) else [default]
    kind, _, index = name.partition(":")
    try:
        found = jax.local_devices(backend=kind)
        return [found[int(index)]] if index else found
    except (RuntimeError, IndexError, ValueError):
        present = ", ".join(f"{d.platform}:{i}" for i, d in enumerate(jax.local_devices()))
        raise ValueError(
            f"No device {name!r} is available; JAX sees {present}. An NVIDIA GPU needs the package's cuda extra."
        ) from None


@contextmanager
def on_host() -> Iterator[None]:
    """Compute on the CPU, for work too small to be worth claiming an accelerator's memory."""
    try:
        cpu = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        # JAX_PLATFORMS has left it out.
        yield
        return
    with using("cpu"), jax.default_device(cpu):
        yield


def cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
