"""A file's covariates. They become a frame on first use, since importing pandas takes longer than a plain fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(eq=False)
class Columns:
    data: dict[str, Any]
    problems: dict[str, str]
    """Why a column cannot be trusted as numbers. The frame has this in its `attrs`."""
    rows: np.ndarray | None
    """Which of the table's rows the sample's came from, unless they are the same."""

    @cached_property
    def frame(self) -> Any:
        import pandas as pd

        frame = pd.DataFrame(self.data)
        if self.problems:
            frame.attrs["problems"] = self.problems
        return frame if self.rows is None else frame.iloc[self.rows].reset_index(drop=True)
