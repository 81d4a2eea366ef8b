"""Compiled programs on disk, so that a second process doing the same work does not compile again.

JAX's own cache is a global setting, so the package keeps its own. JAXCENSOR_CACHE names the folder, and an empty
value turns it off. The cache is only ever a saving: an entry that cannot be written or read is done without.
"""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
import platform
import re
import tempfile
import time
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from stat import S_IWGRP, S_IWOTH
from typing import Any

import jax
import platformdirs
from jax.stages import Compiled, Lowered

from jaxcensor.numerics import plain, xla

FORMAT = 2
MOST_BYTES = 512 << 20
_SUFFIX = f".program{FORMAT}"
# Format 1 left out of its key which arguments a program reads, so different programs could share an entry.
_RETIRED = ".program"


def compiled(function: Callable[..., Any], leaves: list[Any], device: Any, effort: xla.Effort) -> Compiled:
    """The executable of `function(*leaves)`, from the disk if it is there."""
    folder, lowered = _folder(), xla.lowered(function, leaves, device, effort)
    # A call back into Python is an address in this process.
    if folder is None or "callback" in (text := lowered.as_text()):
        return xla.compiled(lowered, device, effort)
    path = folder / (_key(text, leaves, lowered, device, effort) + _SUFFIX)
    # Whatever is wrong with an entry, compiling again mends it.
    with contextlib.suppress(Exception):
        return _read(path, lowered, device)
    executable = xla.compiled(lowered, device, effort)
    with contextlib.suppress(Exception):
        _write(path, executable)
        _trim(folder)
    return executable


def _key(text: str, leaves: list[Any], lowered: Lowered, device: Any, effort: xla.Effort) -> str:
    """A digest of all that an executable is made from: the program, how it is called, the compiler and the machine."""
    call = [
        [(x.shape, str(x.dtype), x.weak_type) for x in jax.tree.leaves(side)]
        for side in (list(map(jax.typeof, leaves)), lowered.out_info)
    ]
    settings = sorted((name, str(value)) for name, value in jax.config.values.items())
    compiler = (plain.is_on(), xla.CPU[effort], os.environ.get("XLA_FLAGS"), settings)
    machine = (_machine(), device.client.platform_version, device.device_kind, device.id)
    return hashlib.sha256(f"{FORMAT}{call}{compiler}{machine}{text}".encode()).hexdigest()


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
    return f"{xla.versions()} {platform.machine()} {features}"


def _read(path: Path, lowered: Lowered, device: Any) -> Compiled:
    content = path.read_bytes()
    if not _is_private(path.stat()) or hashlib.sha256(path.name.encode() + content[32:]).digest() != content[:32]:
        raise ValueError("The entry is damaged, or another user's.")
    executable = xla.loaded(zlib.decompress(content[32:]), lowered, device)
    path.touch()
    return executable


def _write(path: Path, executable: Compiled) -> None:
    content = zlib.compress(xla.serialized(executable), 1)
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".partial", delete=False) as file:
        file.write(hashlib.sha256(path.name.encode() + content).digest() + content)
    os.replace(file.name, path)


def _trim(folder: Path) -> None:
    """Remove the entries that were used longest ago, the retired ones, and what an interrupted writer left."""
    for retired in folder.glob("[0-9a-f]" * 64 + _RETIRED):
        retired.unlink(missing_ok=True)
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
