"""A study's results on disk: a versioned folder with one writer."""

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
from typing import IO, Any

import numpy as np
from filelock import FileLock, Timeout

from jaxcensor import __version__
from jaxcensor.estimators.outcomes import Outcome
from jaxcensor.study.measures.totals import Totals, merge
from jaxcensor.study.store.chunk import Chunk, Span

FORMAT = 1
_MANIFEST, _LOCK, _PARTIAL = "study.json", ".lock", ".partial"
_CHUNK = re.compile(r"(\d+)-(\d+)-(\d+)\.npz")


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


def _release(found: dict[str, str]) -> str:
    return f"jaxcensor {found['jaxcensor']}, jax {found['jax']}"


def _digest(definition: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(definition, sort_keys=True).encode()).hexdigest()


def _without_digests(definition: dict[str, Any]) -> dict[str, Any]:
    return json.loads(re.sub(r'"[0-9a-f]{16}"', '"function"', json.dumps(definition)))


class Folder:
    """A study's folder. Within `with`, this process is its only writer."""

    def __init__(self, path: str | os.PathLike[str], definition: dict[str, Any]) -> None:
        self.path = Path(path)
        self._definition = json.loads(json.dumps(definition))
        self._identity = _digest(self._definition)
        self._manifest: dict[str, Any] = {}
        self.unconfirmed = False
        """Whether the user's functions have other digests than those stored, which other versions computed."""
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
            np.savez(file, stamp=self._stamp(span), versions=json.dumps(versions()), **arrays)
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

    def first(self, cell: int) -> tuple[Span, Totals] | None:
        """The cell's first sound chunk."""
        for span in sorted(self._found[cell]):
            with contextlib.suppress(ValueError):
                return span, self._read(span, records=False).totals
        return None

    def confirm(self) -> None:
        """Record that this run's versions, and its digests under them, belong to the folder's study."""
        seen, digests = self._manifest["versions"], self._manifest.get("digests", {})
        if seen and versions() not in seen:
            warnings.warn(f"{self.path} was begun with {seen[0]}; this run has {versions()}.", stacklevel=2)
        manifest = self._manifest | {
            "versions": seen if versions() in seen else [*seen, versions()],
            "digests": digests | {_release(versions()): _digest(self._definition)},
        }
        if manifest != self._manifest:
            with atomically(self.path / _MANIFEST) as out:
                out.write(json.dumps(manifest, indent=2).encode())
        self._manifest, self.unconfirmed = manifest, False

    def _claim(self) -> None:
        file = self.path / _MANIFEST
        self._manifest = {"format": FORMAT, "definition": self._definition, "versions": []}
        if file.exists():
            self._manifest = self._read_manifest(file)
            self._compare()
        if not self.unconfirmed:
            self.confirm()
        (self.path / "chunks").mkdir(exist_ok=True)
        for entry in (self.path / "chunks").iterdir():
            if match := _CHUNK.fullmatch(entry.name):
                span = Span(*map(int, match.groups()))
                self._found[span.cell].append(span)
            elif entry.name.endswith(_PARTIAL):
                entry.unlink()

    def _read_manifest(self, file: Path) -> dict[str, Any]:
        try:
            manifest = json.loads(file.read_bytes())
            if (found := manifest["format"]) == FORMAT:
                manifest["definition"], manifest["versions"] = dict(manifest["definition"]), list(manifest["versions"])
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{file} is damaged, or is not a study's. Restore it, or give another folder.") from None
        if found != FORMAT:
            raise ValueError(
                f"{self.path} has format {found!r}, and this jaxcensor reads format {FORMAT}. "
                "Upgrade, or give another folder."
            )
        return manifest

    def _compare(self) -> None:
        """Refuse another study. Digests of functions count only where the same versions made them."""
        stored, ours = self._manifest["definition"], self._definition
        self._identity = _digest(stored)
        known = self._manifest.get("digests", {}).get(_release(versions()))
        if _digest(ours) in (self._identity, known):
            return
        if known is None:
            stored, ours = _without_digests(stored), _without_digests(ours)
        if changed := [key for key in {**stored, **ours} if stored.get(key) != ours.get(key)]:
            raise ValueError(
                f"{self.path} holds a different study: it differs in {', '.join(changed)} (see its {_MANIFEST}). "
                "Only the number of replications may change. Give another folder."
            )
        self.unconfirmed = True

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
