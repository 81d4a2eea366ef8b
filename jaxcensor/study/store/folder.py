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
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any

import numpy as np
from filelock import FileLock, Timeout

from jaxcensor import __version__
from jaxcensor.estimators.outcomes import Outcome
from jaxcensor.study.measures.totals import Totals, merge
from jaxcensor.study.store.chunk import Chunk, Span
from jaxcensor.study.store.definitions import with_priors_of, without_digests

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


class Folder:
    """A study's folder. Within `with`, this process is its only writer.

    `further` are digests of the user's functions that the definition has no place for.
    """

    def __init__(self, path: str | os.PathLike[str], definition: dict[str, Any], further: Sequence[str] = ()) -> None:
        self.path, self._further = Path(path), list(further)
        self._definition = json.loads(json.dumps(definition))
        self._identity = _digest(self._definition)
        self._manifest: dict[str, Any] = {}
        self.unconfirmed = False
        """Whether the user's functions have digests that the folder lacks, or has only from other versions."""
        self._lock = FileLock(self.path / _LOCK, timeout=0)
        self.missed: dict[Span, Any] = {}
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
                if (chunk := self._read(span)).records is not None or not keep:
                    chosen.append(span)
                    self.missed |= {span: chunk.missed} if chunk.missed[1] else {}
            except ValueError as error:
                warnings.warn(f"{error} Its replications are computed again.", stacklevel=2)
                self._file(span).unlink(missing_ok=True)
        return list(chosen)

    def put(self, span: Span, chunk: Chunk) -> None:
        arrays: dict[str, Any] = chunk.totals._asdict() | (chunk.records._asdict() if chunk.records else {})
        if chunk.versions and chunk.versions not in (workers := self._manifest.get("workers", [])):
            self._update(workers=[*workers, chunk.versions])
        if chunk.missed[1]:
            arrays["missed"] = self.missed[span] = chunk.missed
        with atomically(self._file(span)) as file:
            np.savez(file, stamp=self._stamp(span), versions=json.dumps(chunk.versions or versions()), **arrays)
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

    @property
    def one_release(self) -> bool:
        """Whether all of it was computed with the versions of this process, so that it can be reproduced exactly."""
        return all(found == versions() for found in [*self._manifest["versions"], *self._manifest.get("workers", [])])

    def confirm(self) -> None:
        """Record that this run's versions, and its digests under them, belong to the folder's study."""
        seen, digests = self._manifest["versions"], self._manifest.get("digests", {})
        if seen and versions() not in seen:
            warnings.warn(f"{self.path} was begun with {seen[0]}; this run has {versions()}.", stacklevel=2)
        release, further = _release(versions()), self._manifest.get("further_digests", {})
        self._update(
            versions=seen if versions() in seen else [*seen, versions()],
            digests=digests | {release: _digest(self._definition)},
            **({"further_digests": further | {release: self._further}} if self._further else {}),
        )
        self.unconfirmed = False

    def _update(self, **entries: Any) -> None:
        if (manifest := self._manifest | entries) != self._manifest:
            with atomically(self.path / _MANIFEST) as out:
                out.write(json.dumps(manifest, indent=2).encode())
        self._manifest = manifest

    def _claim(self) -> None:
        file = self.path / _MANIFEST
        self._manifest = {"format": FORMAT, "definition": self._definition, "versions": [], "ordered_priors": True}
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
        known, further = self._manifest.get("digests", {}), self._manifest.get("further_digests", {})
        release, changed = _release(versions()), []
        if _digest(ours) not in (self._identity, known.get(release)):
            self.unconfirmed = True
            if not self._manifest.get("ordered_priors"):
                stored = with_priors_of(ours, stored)
            if release not in known:
                stored, ours = without_digests(stored), without_digests(ours)
            changed = [key for key in {**stored, **ours} if stored.get(key) != ours.get(key)]
        if self._further and self._further not in further.values():
            self.unconfirmed = True
            changed = changed or ["estimators"] * (release in further)
        if changed:
            raise ValueError(
                f"{self.path} holds a different study: it differs in {', '.join(changed)} (see its {_MANIFEST}). "
                "Only the number of replications may change. Give another folder."
            )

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
                    Totals(*map(array, Totals._fields)),
                    Outcome(*map(array, Outcome._fields)) if kept else None,
                    missed=array("missed") if "missed.npy" in archive.namelist() else (0, 0),
                )
        except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, RuntimeError, OSError) as error:
            if isinstance(error, PermissionError):
                raise
            raise ValueError(f"{self._file(span)} is damaged ({error}).") from None
