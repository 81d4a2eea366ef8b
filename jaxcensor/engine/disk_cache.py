"""Programs on disk, so that a second process doing the same work neither traces nor compiles again.

JAX's own cache is a global setting, so the package keeps its own. JAXCENSOR_CACHE names the folder, and an empty
value turns it off. The cache is only ever a saving: an entry that cannot be written or read is done without.
"""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
import pickle
import platform
import re
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from stat import S_IWGRP, S_IWOTH
from typing import Any, TypeVar

import jax
import numpy as np
import platformdirs

from jaxcensor import origin
from jaxcensor.engine import identity
from jaxcensor.numerics import plain, recording, xla

FORMAT = 3
MOST_BYTES = 512 << 20
_SUFFIX = f".program{FORMAT}"
# Format 1 left out of its key which arguments a program reads, so different programs could share an entry.
_RETIRED = (".program", ".program2")

T = TypeVar("T")


def kept(
    what: object,
    make: Callable[[], T],
    stored: Callable[[T], object] = lambda made: made,
    restored: Callable[[Any], T] = lambda content: content,
) -> T:
    """`make()`, from the disk if it is there. That must be a function of `what`, JAX's settings and the machine."""
    folder = _folder()
    name = folder and identity.name_of((what, _circumstances()))
    if folder is None or not name:
        return make()
    path = folder / (name + _SUFFIX)
    # Whatever is wrong with an entry, making it again mends it.
    with contextlib.suppress(Exception):
        return restored(pickle.loads(_read(path)))
    with recording.watched() as unrecorded:
        made = make()
    with contextlib.suppress(Exception):
        if not unrecorded and origin.is_unchanged():
            _write(path, identity.pickled(stored(made)))
            _trim(folder)
    return made


def compiled(what: object, function: Callable[..., Any], leaves: list[Any], device: Any, effort: xla.Effort) -> Any:
    """The executable of `function(*leaves)`. If `what` the function computes has no name, its text tells."""

    lowered = cache(lambda: xla.lowered(function, leaves, device, effort))

    def once(what: object) -> Any:
        compiler = (xla.CPU[effort], os.environ.get("XLA_FLAGS"), device.client.platform_version)
        return kept(
            (what, [repr(jax.typeof(x)) for x in leaves], compiler, device.device_kind, device.id),
            lambda: xla.compiled(lowered(), device, effort),
            lambda executable: xla.serialized(lowered(), executable),
            lambda content: xla.loaded(content, leaves, device),
        )

    if _folder() is None or identity.name_of(what):
        return once(what)
    text = xla.whole_text(lowered())
    return xla.compiled(lowered(), device, effort) if text is None else once((text, lowered().out_tree))


def _circumstances() -> tuple[object, ...]:
    settings = repr(sorted((name, str(value)) for name, value in jax.config.values.items()))
    return FORMAT, settings, plain.is_on(), _machine()


def _folder() -> Path | None:
    """Entries are machine code, so a folder that others may write to is not used."""
    name = os.environ.get("JAXCENSOR_CACHE", platformdirs.user_cache_dir("jaxcensor"))
    try:
        os.makedirs(name, mode=0o700, exist_ok=True)
        about = os.stat(name)
    except OSError:
        return None
    if _is_private(about):
        return Path(name)
    _say_refused(name)
    return None


def _is_private(about: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or (about.st_uid == os.getuid() and not about.st_mode & (S_IWGRP | S_IWOTH))


@cache
def _say_refused(name: str) -> None:
    logging.getLogger("jaxcensor").warning(
        "jaxcensor keeps no compiled programs in %s, since other users may write there. "
        "Run chmod go-w on it, or set JAXCENSOR_CACHE to a folder of your own.",
        name,
    )


@cache
def _machine() -> str:
    """Machines that share a home folder may have different processors."""
    features = platform.processor()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        features = str(re.findall(r"^(?:model name|flags|Features).*", file.read(1 << 14), re.MULTILINE)[:2])
    return f"{sys.version} {np.__version__} {xla.versions()} {platform.machine()} {features}"


def _read(path: Path) -> bytes:
    content = path.read_bytes()
    if not _is_private(path.stat()) or hashlib.sha256(path.name.encode() + content[32:]).digest() != content[:32]:
        raise ValueError("The entry is damaged, or another user's.")
    path.touch()
    return zlib.decompress(content[32:])


def _write(path: Path, content: bytes) -> None:
    content = zlib.compress(content, 1)
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".partial", delete=False) as file:
        file.write(hashlib.sha256(path.name.encode() + content).digest() + content)
    os.replace(file.name, path)


def _trim(folder: Path) -> None:
    """Remove the entries that were used longest ago, the retired ones, and what an interrupted writer left."""
    for name in os.listdir(folder):
        if name[64:] in _RETIRED and re.match("[0-9a-f]{64}", name):
            (folder / name).unlink(missing_ok=True)
    entries = sorted(
        (-x.stat().st_mtime, x.stat().st_size, x.path)
        for x in os.scandir(folder)
        if x.name.endswith((_SUFFIX, ".partial"))
    )
    held = 0
    for age, size, name in entries:
        held += size
        if held > MOST_BYTES or (name.endswith(".partial") and time.time() + age > 3600):
            Path(name).unlink(missing_ok=True)
