"""Compiled programs on disk, so that a second process doing the same work does not compile again.

JAX's own cache is a global setting, so the package keeps its own. JAXCENSOR_CACHE names the folder, and an empty
value turns it off. The cache is only ever a saving: an entry that cannot be written or read is done without.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import platform
import re
import tempfile
import time
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import platformdirs
from jax.experimental import serialize_executable

from jaxcensor.numerics import xla

FORMAT = 1
MOST_BYTES = 512 << 20
_SUFFIX = ".program"


def compiled(lowered: Any, device: Any, effort: xla.Effort) -> Any:
    """The executable of a lowered function, from the disk if it is there."""
    folder, text = _folder(), lowered.as_text()
    # A call back into Python is an address in this process.
    if folder is None or "callback" in text:
        return xla.compiled(lowered, device, effort)
    words = (
        FORMAT,
        _machine(),
        device.client.platform_version,
        device.device_kind,
        device.id,
        os.environ.get("XLA_FLAGS"),
        xla.CPU[effort],
    )
    path = folder / (hashlib.sha256(f"{words}{text}".encode()).hexdigest() + _SUFFIX)
    # Whatever is wrong with an entry, compiling again mends it.
    with contextlib.suppress(Exception):
        return _read(path, lowered, device)
    executable = xla.compiled(lowered, device, effort)
    with contextlib.suppress(Exception):
        _write(path, executable)
        _trim(folder)
    return executable


def _folder() -> Path | None:
    """Entries are machine code, so a folder that others may write to is not used."""
    name = os.environ.get("JAXCENSOR_CACHE", platformdirs.user_cache_dir("jaxcensor"))
    try:
        os.makedirs(name, mode=0o700, exist_ok=True)
        about = os.stat(name)
    except OSError:
        return None
    private = not hasattr(os, "getuid") or (about.st_uid == os.getuid() and not about.st_mode & 0o002)
    return Path(name) if private else None


@cache
def _machine() -> str:
    """Machines that share a home folder may have different processors."""
    features = platform.processor()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        features = str(re.findall(r"^(?:model name|flags|Features).*", file.read(1 << 14), re.MULTILINE)[:2])
    return f"{jax.__version__} {jaxlib.__version__} {platform.machine()} {features}"


def _read(path: Path, lowered: Any, device: Any) -> Any:
    content = path.read_bytes()
    if hashlib.sha256(path.name.encode() + content[32:]).digest() != content[:32]:
        raise ValueError("The entry is damaged.")
    executable = serialize_executable.deserialize_and_load(
        zlib.decompress(content[32:]), lowered.in_tree, lowered.out_tree, device.client, [device]
    )
    path.touch()
    return executable


def _write(path: Path, executable: Any) -> None:
    content = zlib.compress(serialize_executable.serialize(executable)[0], 1)
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".partial", delete=False) as file:
        file.write(hashlib.sha256(path.name.encode() + content).digest() + content)
    os.replace(file.name, path)


def _trim(folder: Path) -> None:
    """Remove the entries that were used longest ago, and what an interrupted writer left."""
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
