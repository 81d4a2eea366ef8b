"""An iteration that can be put down and taken up again, so that the slow samples of many tiles can share one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

LANES = "lanes"
"""The name of the axis of `vmap` that a tile's items lie along."""


T = TypeVar("T")


class Round(NamedTuple):
    """One item's turn. Its state is one vector."""

    state: Array
    fresh: Array
    """Whether this is the first round, which has no state yet."""
    leave: Array
    """The round ends when no more than this many of the tile's items are unfinished."""

    def run(
        self,
        begun: T,
        restored: T,
        step: Callable[[T], T],
        running: Callable[[T], Array],
    ) -> T:
        """The state at the end of the round. `step` must leave a finished state as it is."""

        def crowded(state: T) -> Any:
            return lax.psum(running(state).astype(self.leave.dtype), LANES) > self.leave

        return lax.while_loop(crowded, step, jax.tree.map(partial(jnp.where, self.fresh), begun, restored))
