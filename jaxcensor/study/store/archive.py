"""Reads a study's folder. It takes no lock and changes nothing, so a run may be under way."""

from __future__ import annotations

import hashlib
import io
import json
import os
import re
import warnings
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from jaxcensor.estimators.outcomes import Outcome
from jaxcensor.study.measures.totals import Totals, merge
from jaxcensor.study.store import faults
from jaxcensor.study.store.chunk import Chunk, Span

FORMAT, MANIFEST = 1, "study.json"
_CHUNK = re.compile(r"(\d+)-(\d+)-(\d+)\.npz")


def digest(definition: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(definition, sort_keys=True).encode()).hexdigest()


class Archive:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self._identity, self.kept = Path(path), "", True
        self.manifest: dict[str, Any] = {}
        self.missed: dict[Span, Any] = {}
        self._releases: set[str] = set()
        self._found: dict[int, list[Span]] = defaultdict(list)
        self._chosen: dict[int, list[Span]] = defaultdict(list)

    @staticmethod
    def opened(path: str | os.PathLike[str]) -> Archive:
        """With every sound chunk of the replications that the latest run asked for."""
        archive = Archive(path)
        if not (archive.path / MANIFEST).is_file():
            raise ValueError(f"{archive.path} is not a folder of results: it has no {MANIFEST}.")
        archive.manifest = archive._read_manifest()
        archive._identity = digest(archive.manifest["definition"])
        archive._look()
        for cell in list(archive._found):
            archive.finished(cell, False, archive.manifest.get("outline", {}).get("replications") or np.inf)
        archive.warn_of_faults()
        return archive

    def finished(self, cell: int, keep: bool, replications: float) -> list[Span]:
        """Sound chunks of the cell that do not overlap, among its first `replications`."""
        chosen = self._chosen[cell]
        for span in sorted(self._found[cell], key=lambda span: (span.start, -span.stop)):
            if span.stop > replications or (chosen and span.start < chosen[-1].stop):
                continue
            try:
                if (chunk := self._read(span)).records is not None or not keep:
                    chosen.append(span)
                    self._releases.add((chunk.versions or {}).get("jaxcensor", ""))
                    self.kept &= chunk.records is not None
                    self.missed |= {span: chunk.missed} if chunk.missed[1] else {}
            except ValueError as error:
                self._damaged(span, error)
        return list(chosen)

    def warn_of_faults(self) -> None:
        """Of those that the `finished` chunks may have."""
        faults.warn_of_faults(self.path, self.manifest["definition"], self._releases)

    def totals(self, cell: int) -> Totals | None:
        parts = (self._read(span, records=False).totals for span in sorted(self._chosen[cell]))
        return reduce(merge, parts) if self._chosen[cell] else None

    def records(self) -> Iterator[tuple[Span, Outcome]]:
        for span in sorted(span for spans in self._chosen.values() for span in spans):
            if (records := self._read(span).records) is not None:
                yield span, records

    def _damaged(self, span: Span, error: ValueError) -> None:
        warnings.warn(f"{error} Its replications are left out. Running the study again computes them.", stacklevel=2)

    def _look(self) -> None:
        for entry in (self.path / "chunks").glob("*.npz"):
            if match := _CHUNK.fullmatch(entry.name):
                span = Span(*map(int, match.groups()))
                self._found[span.cell].append(span)

    def _read_manifest(self) -> dict[str, Any]:
        file = self.path / MANIFEST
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
                held = {name.removesuffix(".npy") for name in archive.namelist()}
                return Chunk(
                    Totals(*(array(name) for name in Totals._fields if name != "pairs" or name in held)),
                    Outcome(*map(array, Outcome._fields)) if records and "value" in held else None,
                    json.loads(array("versions").item()) if "versions" in held else None,
                    missed=array("missed") if "missed" in held else (0, 0),
                )
        except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, RuntimeError, OSError) as error:
            if isinstance(error, PermissionError):
                raise
            raise ValueError(f"{self._file(span)} is damaged ({error}).") from None
