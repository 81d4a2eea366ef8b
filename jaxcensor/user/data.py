"""A user's data: a dictionary of arrays, a frame, or a `Batch` of either."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor.errors import DataError
from jaxcensor.text import listed


class Batch:
    """Many data sets for a `jc.model`, as a dictionary of arrays whose leading axis is the replications.

    A single number is shared by all. `batch[3]` is one data set, `batch[:100]` a smaller batch, and `batch["time"]`
    an array.

    >>> len(jc.Batch({"count": np.zeros((500, 30))}))
    500
    """

    def __init__(self, data: Mapping[str, Any]) -> None:
        if not hasattr(data, "keys") or hasattr(data, "columns"):
            raise TypeError(
                f"Batch takes a dictionary of arrays with a row for each replication, got {type(data).__name__}."
            )
        arrays, texts = arrays_of(data)
        if texts:
            raise DataError(f"{next(iter(texts))!r} is not an array of numbers.")
        lengths = {name: len(x) for name, x in arrays.items() if x.ndim}
        if len(set(lengths.values())) != 1:
            found = listed(f"{name} has {length:,}" for name, length in lengths.items()) or "none has any"
            raise DataError(
                f"Every array of a batch needs a row for each replication, but {found}. Repeat a shared one."
            )
        count = max(lengths.values())
        self.data = {name: x if x.ndim else np.broadcast_to(x, count) for name, x in arrays.items()}

    def keys(self) -> Iterable[str]:
        return self.data.keys()

    def __len__(self) -> int:
        return len(next(iter(self.data.values())))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, str):
            return self.data[index]
        part = {name: x[index] for name, x in self.data.items()}
        return part if isinstance(index, int | np.integer) else Batch(part)

    def __repr__(self) -> str:
        return f"<Batch: {len(self):,} replications of {shapes_in(self[0])}>"


def shapes_in(arrays: Mapping[str, Any]) -> str:
    return listed(
        f"{name} ({' x '.join(f'{n:,}' for n in x.shape)})" if x.shape else name for name, x in arrays.items()
    )


def arrays_of(data: Any) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Copies of the entries that are numbers, as float64, int64 or bool; and the others."""
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    arrays, texts = dict[str, np.ndarray](), dict[str, np.ndarray]()
    for name in _names_in(data):
        try:
            x = np.asarray(given := data[name])
        except ValueError:
            raise DataError(f"The rows of {name!r} differ in length. Pad them, and give a mask beside it.") from None
        if x.dtype == object:
            x = _as_numbers(np.where(given.isna(), np.nan, x) if hasattr(given, "isna") else x)
        if np.ma.is_masked(given):
            x = np.ma.filled(given.astype(float), np.nan)
        if not x.size:
            raise DataError(f"{name!r} is empty.")
        if x.dtype.kind in "biuf":
            arrays[str(name)] = np.array(x, widest(x.dtype))
        else:
            texts[str(name)] = x
    if not arrays:
        raise DataError("The data hold no numbers.")
    return arrays, texts


def _names_in(data: Any) -> list[Any]:
    if hasattr(data, "collect"):
        raise TypeError("The frame is lazy. Call its collect() first.")
    # A pandas Series has keys too, which are its rows.
    if not hasattr(data, "columns") and (not hasattr(data, "keys") or hasattr(data, "dtype")):
        cure = (
            "Read a file with pandas.read_csv."
            if isinstance(data, str | os.PathLike)
            else 'Name the arrays, as in {"time": times}.'
        )
        raise TypeError(
            f"A jc.model takes a dictionary of arrays, a data frame or a jc.Batch, got {type(data).__name__}. {cure}"
        )
    # Arrow's `columns` are the arrays themselves.
    names = list(data.keys() if hasattr(data, "keys") else getattr(data, "column_names", data.columns))
    if twice := [name for name, count in Counter(map(str, names)).items() if count > 1]:
        raise DataError(f"Two columns are called {twice[0]!r}. Rename or drop one.")
    return names


def _as_numbers(x: np.ndarray) -> np.ndarray:
    """Python's objects as numbers, with NaN for None; or as they are, if any is something else."""
    if not all(each is None or isinstance(each, Real | Decimal | np.bool_) for each in x.flat):
        return x
    plain = np.array(x.tolist())
    return x.astype(float) if plain.dtype == object else plain


def widest(dtype: np.dtype) -> type:
    return np.bool_ if dtype.kind == "b" else np.int64 if dtype.kind in "iu" else np.float64


class Frame(NamedTuple):
    """Where one data set's likelihood lies. `u` is `origin + axes @ theta`."""

    origin: Any
    axes: Any
    inverse: Any
    home: Any
    """A second place for a wide search to begin around, and `reach` a large change in each element of it."""
    reach: Any
    brinks: Any
    """The least and the greatest `u` at which the formula keeps its digits. Beyond, it is taken to be level."""
    tolerance: Any
    """The shortest step in theta that rounding lets a climb tell from none."""


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Arrays as `Data`."""

    arrays: dict[str, Any]
    n: int
    rank: int
    """How many axes the array with the first name has in one data set."""
    _count: Any = None
    frame: Frame | None = None
    texts: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), self.n) if self.batched else (self.n,)

    @property
    def batched(self) -> bool:
        return bool(self.arrays[min(self.arrays)].ndim > self.rank)

    @property
    def weighted(self) -> bool:
        return self._count is not None

    @property
    def count(self) -> np.ndarray:
        return np.broadcast_to(1.0, self.shape) if self._count is None else self._count

    @property
    def units(self) -> Any:
        return self.count.sum(-1)

    @property
    def covariates(self) -> Any:
        """The entries with a value for each term, as a data frame."""
        import pandas as pd

        return pd.DataFrame({k: x.ravel() for k, x in (self.arrays | self.texts).items() if x.shape == self.shape})

    def describe(self) -> str:
        return (
            f"{len(self):,} replications of {shapes_in(self[0].arrays)}"
            if self.batched
            else f"Data {shapes_in(self.arrays)}"
        )

    def __len__(self) -> int:
        return len(self.arrays[min(self.arrays)]) if self.batched else self.n

    def __getitem__(self, index: Any) -> Any:
        return self.arrays[index] if isinstance(index, str) else jax.tree.map(lambda x: x[index], self)

    def keys(self) -> Iterable[str]:
        return self.arrays.keys()

    def _bare(self) -> Dataset:
        return self

    def _padded(self, n: int) -> Dataset:
        raise TypeError("A user's data have no neutral term to pad them with.")

    def _recounted(self, count: np.ndarray) -> Dataset:
        return replace(self, _count=count)

    def __repr__(self) -> str:
        return f"<{self.describe()}>"


jax.tree_util.register_dataclass(
    Dataset, data_fields=["arrays", "_count", "frame"], meta_fields=["n", "rank"], drop_fields=["texts"]
)
