"""Where finished chunks are kept: a versioned folder with one writer, or memory."""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
import os
import platform
import re
import warnings
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from jaxcensor import __version__
from jaxcensor.study.measures import Outcome, Totals, merge

FORMAT = 1
_MANIFEST, _LOCK, _PARTIAL = "study.json", ".lock", ".partial"
_CHUNK = re.compile(r"(\d+)-(\d+)-(\d+)\.npz")


class Span(NamedTuple):
    """Replications `start` to `stop` of one cell."""

    cell: int
    start: int
    stop: int


class Chunk(NamedTuple):
    totals: Totals
    records: Outcome | None
    """Every replication's outcomes, as (output, replication), if they are kept."""


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears under its name complete, or not at all."""
    partial = path.with_name(path.name + _PARTIAL)
    try:
        with open(partial, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise OSError(
            f"{path} could not be written: {error.strerror or error}. "
            "Finished chunks are safe: mend that and run the study again to resume."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def versions() -> dict[str, str]:
    """Of the libraries that the numbers depend on."""
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy")}
    return {"jaxcensor": __version__, **libraries, "python": platform.python_version()}


class Memory:
    """Merges a cell's chunks in order as they arrive, so that the sums do not depend on who finishes first."""

    def __init__(self) -> None:
        self._totals: dict[int, Totals] = {}
        self._reached: dict[int, int] = defaultdict(int)
        self._early: dict[tuple[int, int], tuple[int, Totals]] = {}
        self._records: dict[Span, Outcome] = {}

    def finished(self, cell: int, keep: bool, replications: int) -> list[Span]:
        return []

    def put(self, span: Span, chunk: Chunk) -> None:
        cell = span.cell
        self._early[cell, span.start] = span.stop, chunk.totals
        while (cell, self._reached[cell]) in self._early:
            self._reached[cell], totals = self._early.pop((cell, self._reached[cell]))
            self._totals[cell] = merge(self._totals[cell], totals) if cell in self._totals else totals
        if chunk.records is not None:
            self._records[span] = chunk.records

    def totals(self, cell: int) -> Totals:
        return self._totals[cell]

    def records(self) -> Iterator[tuple[Span, Outcome]]:
        yield from sorted(self._records.items())


class Folder:
    """A study's folder. Within `with`, this process is its only writer."""

    def __init__(self, path: str | os.PathLike[str], definition: dict[str, Any]) -> None:
        self.path = Path(path)
        self._definition = json.loads(json.dumps(definition))
        self._identity = hashlib.sha256(json.dumps(self._definition, sort_keys=True).encode()).hexdigest()
        self._lock = FileLock(self.path / _LOCK, timeout=0)
        self._found: dict[int, list[Span]] = defaultdict(list)
        self._chosen: dict[int, list[Span]] = defaultdict(list)

    def __enter__(self) -> Folder:
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{self.path} is a file. Give a folder for the results.")
        self.path.mkdir(parents=True, exist_ok=True)
        names = {name for name in os.listdir(self.path) if not name.startswith(".")} - {_MANIFEST + _PARTIAL}
        if names and _MANIFEST not in names:
            raise ValueError(f"{self.path} holds other files and no {_MANIFEST}. Give a new or empty folder.")
        try:
            self._lock.acquire()
        except Timeout:
            raise ValueError(f"Another run is writing to {self.path}. Wait for it, or give another folder.") from None
        try:
            self._claim()
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def finished(self, cell: int, keep: bool, replications: int) -> list[Span]:
        """Sound chunks of the cell that do not overlap, among its first `replications`."""
        chosen = self._chosen[cell]
        for span in sorted(self._found[cell], key=lambda span: (span.start, -span.stop)):
            if span.stop > replications or (chosen and span.start < chosen[-1].stop):
                continue
            try:
                if self._read(span).records is not None or not keep:
                    chosen.append(span)
            except ValueError as error:
                warnings.warn(f"{error} Its replications are computed again.", stacklevel=2)
                self._file(span).unlink(missing_ok=True)
        return list(chosen)

    def put(self, span: Span, chunk: Chunk) -> None:
        arrays: dict[str, Any] = chunk.totals._asdict() | (chunk.records._asdict() if chunk.records else {})
        with atomically(self._file(span)) as file:
            np.savez(file, stamp=self._stamp(span), **arrays)
        self._chosen[span.cell].append(span)

    def totals(self, cell: int) -> Totals:
        first, *rest = sorted(self._chosen[cell])
        totals = self._read(first, records=False).totals
        for span in rest:
            totals = merge(totals, self._read(span, records=False).totals)
        return totals

    def records(self) -> Iterator[tuple[Span, Outcome]]:
        for span in sorted(span for spans in self._chosen.values() for span in spans):
            if (records := self._read(span).records) is not None:
                yield span, records

    def _claim(self) -> None:
        file = self.path / _MANIFEST
        manifest = {"format": FORMAT, "definition": self._definition, "versions": []}
        if file.exists():
            manifest = self._manifest(file)
        if versions() not in (seen := manifest["versions"]):
            if seen:
                warnings.warn(f"{self.path} was begun with {seen[0]}; this run has {versions()}.", stacklevel=2)
            with atomically(file) as out:
                out.write(json.dumps({**manifest, "versions": [*seen, versions()]}, indent=2).encode())
        (self.path / "chunks").mkdir(exist_ok=True)
        for entry in (self.path / "chunks").iterdir():
            if match := _CHUNK.fullmatch(entry.name):
                span = Span(*map(int, match.groups()))
                self._found[span.cell].append(span)
            elif entry.name.endswith(_PARTIAL):
                entry.unlink()

    def _manifest(self, file: Path) -> dict[str, Any]:
        try:
            manifest = json.loads(file.read_bytes())
            if (found := manifest["format"]) == FORMAT:
                stored, _ = dict(manifest["definition"]), list(manifest["versions"])
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{file} is damaged, or is not a study's. Restore it, or give another folder.") from None
        if found != FORMAT:
            raise ValueError(
                f"{self.path} has format {found!r}, and this jaxcensor reads format {FORMAT}. "
                "Upgrade, or give another folder."
            )
        if changed := [key for key in {**stored, **self._definition} if stored.get(key) != self._definition.get(key)]:
            raise ValueError(
                f"{self.path} holds a different study: it differs in {', '.join(changed)} (see its {_MANIFEST}). "
                "Only the number of replications may change. Give another folder."
            )
        return manifest

    def _file(self, span: Span) -> Path:
        return self.path / "chunks" / f"{span.cell:04}-{span.start:011}-{span.stop:011}.npz"

    def _stamp(self, span: Span) -> str:
        return f"{FORMAT} {self._identity} {tuple(span)}"

    def _read(self, span: Span, records: bool = True) -> Chunk:
        """The archive's checksums catch damage, and the stamp a file from elsewhere."""
        try:
            with zipfile.ZipFile(self._file(span)) as archive:

                def array(name: str) -> np.ndarray:
                    # Read whole, so that the checksum is verified before a byte is believed.
                    return np.load(io.BytesIO(archive.read(f"{name}.npy")))

                if array("stamp") != self._stamp(span):
                    raise ValueError("it belongs elsewhere")
                kept = records and "value.npy" in archive.namelist()
                return Chunk(
                    Totals(*map(array, Totals._fields)), Outcome(*map(array, Outcome._fields)) if kept else None
                )
        except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, RuntimeError, OSError) as error:
            if isinstance(error, PermissionError):
                raise
            raise ValueError(f"{self._file(span)} is damaged ({error}).") from None
