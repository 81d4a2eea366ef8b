"""What the general layers know of data."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import jax
import numpy as np


class Data(Protocol):
    """One data set, or a batch of them. A pytree, whose arrays in a batch all have a leading axis of replications."""

    @property
    def shape(self) -> tuple[int, ...]:
        """(n,) for one data set, and (replications, n) for a batch."""

    @property
    def n(self) -> int:
        """How many terms its log-likelihood has."""

    @property
    def batched(self) -> bool: ...

    @property
    def weighted(self) -> bool:
        """Whether the terms have counts."""

    @property
    def count(self) -> Any:
        """Each term's."""

    @property
    def units(self) -> Any:
        """The sum of the counts."""

    def describe(self) -> str: ...

    def __len__(self) -> int: ...

    def __getitem__(self, index: Any) -> Self:
        """Replications of a batch."""

    def _bare(self) -> Self:
        """The arrays alone, as a kernel takes them."""

    def _padded(self, n: int) -> Self:
        """The same, with terms of count 0 added to make `n`."""

    def _recounted(self, count: np.ndarray) -> Self: ...


D = TypeVar("D", bound=Data)


def as_batch(data: D) -> D:
    """A batch's arrays as they are, and one data set's as a batch of one."""
    return data._bare() if data.batched else jax.tree.map(lambda x: x[None], data._bare())


class Drawn(NamedTuple):
    """One simulated data set, with what a study records of it."""

    sample: Any
    shares: Any
    """Of the units: not seen exactly, and right-censored. NaN if the model does not tell."""
    valid: Any
    covariates: Any = None
    """By name, where they are drawn too."""


class Redrawing(Protocol):
    """Draws new data sets like each of a batch, for a bootstrap."""

    @property
    def model(self) -> Any:
        """The model, for data of their shapes."""

    @property
    def design(self) -> object: ...

    @property
    def rows(self) -> int:
        """The terms of each."""

    @property
    def layout(self) -> Hashable:
        """See `Execution.layout`."""

    def draw(self, index: np.ndarray, words: np.ndarray, owner: np.ndarray, size: int, planned: int) -> Drawn:
        """Number `index[i]` of the stream `words[i]`, like the batch's data set `owner[i]`.

        They will be padded to `size` terms, and the job has `planned` of them in all.
        """
