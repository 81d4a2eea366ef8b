"""What a study found."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor import hooks, text
from jaxcensor.data.sample import Sample
from jaxcensor.status import labels
from jaxcensor.study.measures.summary import checked_measures, measures
from jaxcensor.study.store.folder import Folder, atomically
from jaxcensor.study.store.memory import Memory
from jaxcensor.text import shown

if TYPE_CHECKING:
    import pandas as pd

    from jaxcensor.study.definition.study import Study

RECORDS = "replications.parquet"
_TABLES = {"summary.csv": "csv", "tables.md": "markdown", "tables.tex": "latex"}


class StudyResult:
    """Measures rest on the replications that gave an estimate (`used`), the `doubtful` ones among them included."""

    def __init__(self, study: Study, store: Folder | Memory, kept: bool, cross_checks: pd.DataFrame | None) -> None:
        import pandas as pd

        self.study, self._store, self._kept = study, store, kept
        self.cross_checks = cross_checks
        """The comparisons with NUTS, if the study asks for them."""
        rows = []
        for number, cell in enumerate(study._plan.cells):
            totals = store.totals(number)
            where = {"cell": number, "truth": shown(cell.truth), **{f"true_{k}": v for k, v in cell.truth.items()}}
            where |= {"design": cell.label, "n": cell.n}
            for output, (estimator, estimand) in enumerate(study._plan.outputs):
                which = {"estimator": estimator, "estimand": estimand, "true": cell.true[estimand]}
                rows.append(where | which | {"drawn_as": repr(cell.design)} | measures(totals, output))
        frame = pd.DataFrame(rows)
        causes = sorted(name for name in frame if name.startswith(("failed_", "doubtful_")))
        frame[causes] = frame[causes].fillna(0).astype(int)
        self._summary = frame[[*(name for name in frame if name not in [*causes, "drawn_as"]), *causes, "drawn_as"]]

    def summary(self) -> pd.DataFrame:
        """One row for each truth, design, n, estimator and estimand."""
        return self._summary.copy()

    def tables(self, style: str = "text", measures: Sequence[str] | None = None) -> text.Summary:
        """A table for each estimand and measure, laid out as in a paper: "text", "markdown" or "latex"."""
        chosen = self.study.measures if measures is None else checked_measures(measures)
        options = {"measures": chosen, "title": self.study.title, "level": self.study._plan.level}
        return text.Summary(hooks.tabulate(self._summary, style, checks=self.cross_checks, **options))

    def replications(self) -> pd.DataFrame:
        """Every replication's estimate, standard error, interval and status. It needs `run(keep=True)`."""
        import pyarrow as pa

        if not self._kept:
            raise ValueError("The replications were not kept. Run the study with keep=True.")
        return pa.concat_tables(self._records()).to_pandas()

    def sample(self, cell: int, replication: int) -> Sample:
        """The data of one replication."""
        return self.study.sample(cell, replication)

    def plot(self, measure: str | Sequence[str] = "bias", ax: Any = None, **options: Any) -> Any:
        """Draw one or more measures against n, with Monte Carlo error bars, on a Matplotlib `ax`, and return it."""
        return hooks.draw("study", self, measure, ax=ax, **options)

    def __repr__(self) -> str:
        return str(self.tables())

    def _repr_html_(self) -> str:
        return self.tables()._repr_html_()

    def _records(self) -> Iterator[Any]:
        """An Arrow table for each chunk."""
        import pyarrow as pa

        plan = self.study._plan
        estimators, estimands = (pa.array(names) for names in zip(*plan.outputs, strict=True))
        for span, outcome in self._store.records():
            cell = plan.cells[span.cell]
            output, index = np.indices(outcome.value.shape).reshape(2, -1)
            same = {"cell": span.cell, "truth": shown(cell.truth), "design": cell.label, "n": cell.n}
            codes, status = np.unique(outcome.status.ravel(), return_inverse=True)
            yield pa.table(
                {
                    **{name: pa.repeat(value, len(index)) for name, value in same.items()},
                    "replication": span.start + index,
                    "estimator": estimators.take(output),
                    "estimand": estimands.take(output),
                    "true": np.array([cell.true[name] for _, name in plan.outputs])[output],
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
        files = {name: self.tables(style) for name, style in _TABLES.items()}
        if self.cross_checks is None:
            (folder / "cross_checks.csv").unlink(missing_ok=True)
        else:
            files["cross_checks.csv"] = text.Summary(hooks.tabulate(self.cross_checks, "csv"))
        for name, content in files.items():
            with atomically(folder / name) as file:
                file.write(content.encode())
