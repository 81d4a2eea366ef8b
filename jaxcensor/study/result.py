"""What a study found."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor import text
from jaxcensor.errors import unknown
from jaxcensor.report import page, plot_studies
from jaxcensor.report.findings import Findings, checked_measures
from jaxcensor.report.markup import csv
from jaxcensor.report.tables import STYLES, of_study
from jaxcensor.status import labels
from jaxcensor.study.measures import contests, pairs
from jaxcensor.study.measures.summary import measures
from jaxcensor.study.measures.totals import nothing
from jaxcensor.study.store.archive import Archive
from jaxcensor.study.store.folder import atomically, versions
from jaxcensor.study.store.memory import Memory
from jaxcensor.study.store.outline import Outline, outline_of
from jaxcensor.text import shown

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from jaxcensor.study.definition.study import Study

RECORDS = "replications.parquet"
_TABLES = {"summary.csv": "csv", "tables.md": "markdown", "tables.tex": "latex"}


class StudyResult:
    """Measures rest on the replications that gave an estimate (`used`), the `doubtful` ones among them included."""

    def __init__(
        self,
        outline: Outline,
        store: Archive | Memory,
        kept: bool,
        cross_checks: pd.DataFrame | None,
        study: Study | None = None,
    ) -> None:
        import pandas as pd

        self._outline, self._store, self._kept = outline, store, kept
        self.study = study
        """None if the results were read from a folder."""
        self.cross_checks = cross_checks
        """The comparisons with NUTS, if the study asks for them."""
        rows, self._sums = [], []
        for number, cell in enumerate(outline.cells):
            totals = store.totals(number) or nothing(len(outline.outputs))
            self._sums.append(totals.pairs)
            where = {"cell": number, "truth": shown(cell["truth"])} | {f"true_{k}": v for k, v in cell["truth"].items()}
            where |= {key: cell[key] for key in ("design", "n")}
            for output, (estimator, estimand) in enumerate(outline.outputs):
                which = {"estimator": estimator, "estimand": estimand, "true": cell["true"][estimand]}
                found = measures(totals, output, cell.get("bound", {}).get(estimand, np.nan))
                rows.append(where | which | {"drawn_as": cell["drawn_as"]} | found)
        if kept and any(sums is None for sums in self._sums):
            self._pair_records()
        frame = pd.DataFrame(rows)
        causes = sorted(name for name in frame if name.startswith(("failed_", "doubtful_")))
        frame[causes] = frame[causes].fillna(0).astype(int)
        self._summary = frame[[*(name for name in frame if name not in [*causes, "drawn_as"]), *causes, "drawn_as"]]

    @property
    def finished(self) -> bool:
        """Whether every cell has all its replications."""
        counts = self._summary["replications"]
        return bool((counts == (self._outline.replications or max(counts.max(), 1))).all())

    def summary(self) -> pd.DataFrame:
        """One row for each truth, design, n, estimator and estimand."""
        return self._summary.copy()

    def comparisons(self, measure: str = "mse") -> pd.DataFrame:
        """Each estimator `against` each other, by "mse", "mae" or the size of the "bias", on the samples that both fit.

        The `difference` is the estimator's measure less the other's, and `relative_efficiency` the other's over its
        own. A difference is `real` beyond 1.96 of its Monte Carlo errors.
        """
        return contests.comparisons(self._summary, self._sums, measure)

    def ranks(self, measure: str = "mse") -> pd.DataFrame:
        """Each estimator's `rank` in its cell, and its `relative_efficiency` against the first.

        One is `best` only if it beats every other by a real difference.
        """
        return contests.ranks(self._summary, self._sums, measure)

    def tables(
        self, style: str = "text", measures: Sequence[str] | None = None, greek: text.Greek | None = None
    ) -> text.Summary:
        """Estimators across and cells down, as in a paper: "text", "markdown", "latex" or "html".

        `greek=True` prints a parameter called alpha as that letter, and {"shape": "beta"} gives others a letter.
        """
        if style == "csv":
            return text.Summary(csv(self._summary))
        if style not in STYLES:
            raise ValueError(unknown("style", style, [*STYLES, "csv"]))
        return text.Summary(of_study(self._findings(measures, greek), style))

    def report(self) -> str:
        """One self-contained HTML page with the definition, tables, plots, failures and versions."""
        outline, manifest = self._outline, getattr(self._store, "manifest", {"versions": [versions()]})
        runs = [*manifest["versions"], *manifest.get("workers", [])]
        return page.report(self._findings(), page.Provenance(outline.family, outline.cells, outline.definition, runs))

    def _findings(self, measures: str | Sequence[str] | None = None, greek: text.Greek | None = None) -> Findings:
        outline = self._outline
        return Findings(
            self._compared,
            outline.title,
            outline.level,
            outline.measures if measures is None else checked_measures(measures),
            outline.greek if greek is None else greek,
            outline.replications,
            self.finished,
            self.cross_checks,
        )

    @cached_property
    def _compared(self) -> pd.DataFrame:
        return contests.for_tables(self._summary, self._sums)

    def _pair_records(self) -> None:
        """Older chunks lack the pairs' sums, which their records can give."""
        outputs, lacking = self._outline.outputs, [sums is None for sums in self._sums]
        for span, outcome in self._store.records():
            true = np.array([[self._outline.cells[span.cell]["true"][name]] for _, name in outputs])
            if lacking[span.cell] and np.isfinite(true).all():
                found, before = pairs.sums(outcome.value - true, pairs.rivals(outputs)), self._sums[span.cell]
                self._sums[span.cell] = found if before is None else before + found

    def replications(self) -> pd.DataFrame:
        """Every replication's estimate, standard error, interval and status. It needs `run(keep=True)`."""
        import pyarrow as pa

        if not self._kept:
            raise ValueError("The replications were not kept. Run the study with keep=True.")
        return pa.concat_tables(self._records()).to_pandas()

    def sample(self, cell: int, replication: int) -> Any:
        """The data of one replication."""
        if self.study is None:
            raise ValueError("A folder holds no samples. Read the study, and call its sample(cell, replication).")
        return self.study.sample(cell, replication)

    def plot(
        self,
        measure: str | Sequence[str] = "bias",
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Draw one or more measures against n or the cell, with Monte Carlo error bars, on an `ax`, and return it.

        `estimand=`, `estimator=`, `design=` and `truth=` pick a name or a list, and `greek=` is as in `tables`.
        """
        return plot_studies.study(self._findings(measure, options.pop("greek", None)), ax, options)

    def __repr__(self) -> str:
        return str(self.tables())

    def _repr_html_(self) -> str:
        return str(self.tables("html"))

    def _records(self) -> Iterator[Any]:
        """An Arrow table for each chunk."""
        import pyarrow as pa

        plan = self._outline
        estimators, estimands = (pa.array(names) for names in zip(*plan.outputs, strict=True))
        for span, outcome in self._store.records():
            cell = plan.cells[span.cell]
            output, index = np.indices(outcome.value.shape).reshape(2, -1)
            same = {"cell": span.cell, "truth": shown(cell["truth"]), "design": cell["design"], "n": cell["n"]}
            codes, status = np.unique(outcome.status.ravel(), return_inverse=True)
            yield pa.table(
                {
                    **{name: pa.repeat(value, len(index)) for name, value in same.items()},
                    "replication": span.start + index,
                    "estimator": estimators.take(output),
                    "estimand": estimands.take(output),
                    "true": np.array([cell["true"][name] for _, name in plan.outputs])[output],
                    "estimate": outcome.value.ravel(),
                    **{name: getattr(outcome, name).ravel() for name in ("stderr", "low", "high")},
                    "status": pa.array(list(labels(codes))).take(status),
                }
            )

    def _write(self, folder: Path) -> None:
        if self._kept:
            import pyarrow.parquet as pq

            parts = self._records()
            first = next(parts)
            with atomically(folder / RECORDS) as file, pq.ParquetWriter(file, first.schema) as writer:
                writer.write_table(first)
                for part in parts:
                    writer.write_table(part)
        files: dict[str, str] = {name: self.tables(style) for name, style in _TABLES.items()}
        files["report.html"] = self.report()
        if len(compared := self.comparisons()):
            files["comparisons.csv"] = csv(compared)
        if self.cross_checks is None:
            (folder / "cross_checks.csv").unlink(missing_ok=True)
        else:
            files["cross_checks.csv"] = csv(self.cross_checks)
        for name, content in files.items():
            with atomically(folder / name) as file:
                file.write(content.encode())


def open_results(folder: str | os.PathLike[str]) -> StudyResult:
    """What `Study.run` returned for this folder, finished or not. It needs neither the study nor its module."""
    import pandas as pd

    archive = Archive.opened(folder)
    try:
        first = next(filter(None, map(archive.totals, range(len(archive.manifest["definition"]["cells"])))), None)
        outline = outline_of(archive.manifest, archive.path, 0 if first is None else len(first.moments))
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"{archive.path} has a damaged study.json or summary.csv ({error!r}). Restore it.") from None
    checks = archive.path / "cross_checks.csv"
    checked = pd.read_csv(checks, dtype={"agrees": "boolean"}) if checks.exists() else None
    result = StudyResult(outline, archive, archive.kept and first is not None, checked)
    if not result.finished:
        warnings.warn(
            f"The study in {archive.path} is unfinished. See the summary's column replications.", stacklevel=2
        )
    return result
