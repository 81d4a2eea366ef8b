"""What tables and plots call the parts of a study."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxcensor.report.panels import Legend, compact
from jaxcensor.text import Greek, in_greek

if TYPE_CHECKING:
    from pandas import DataFrame, Series


class Names:
    """What tables and plots call a study's designs, estimators, estimands and parameters."""

    def __init__(self, summary: DataFrame, greek: Greek) -> None:
        self.legend, self.greek = Legend(), greek
        self.design = self.legend.shortened(summary["design"] if summary["design"].nunique() > 1 else [], "D", 14, True)
        self.estimator = self.legend.shortened(summary["estimator"], "E", 40)
        short = self.legend.shortened(summary["estimand"], "Q", 16)
        self.estimand = {name: in_greek(code, greek) for name, code in short.items()}
        self.cells = summary.drop_duplicates("cell").set_index("cell")
        self.columns = [*(name for name in summary if name.startswith("true_")), "design", "n"]
        self.varying = [name for name in self.columns if self.cells[name].nunique() > 1 or name == "n"]
        if sum(len(name) for name in self.varying) > 45 or any(self._longest(name) > 14 for name in self.varying[:-2]):
            self.varying = ["truth", *(name for name in self.varying if not name.startswith("true_"))]
        self.truth = self.legend.shortened(summary["truth"] if "truth" in self.varying else [], "T", 0)
        self.header = [in_greek(name.removeprefix("true_"), greek) for name in self.varying]
        self.labels = {cell: [self._label(row, name) for name in self.varying] for cell, row in self.cells.iterrows()}

    def _longest(self, name: str) -> int:
        return max(len(f"{value:.12g}") for value in self.cells[name]) if name.startswith("true_") else 0

    def _label(self, row: Series, name: str) -> str:
        short = {"design": self.design, "truth": self.truth}.get(name, {})
        return f"{row[name]:.12g}" if isinstance(row[name], float) else short.get(row[name], compact(str(row[name])))

    def constant(self) -> list[str]:
        """What all cells share."""
        first = self.cells.iloc[0]
        same = [name for name in self.columns if self.cells[name].nunique() == 1 and name != "n"]
        words = [name if name == "design" else f"true {in_greek(name[5:], self.greek)}" for name in same]
        return [f"{word} {self._label(first, name)}" for word, name in zip(words, same, strict=True)]
