"""An iteration that can be put down and taken up again, so that the slow samples of many tiles can share one."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

LANES = "lanes"
"""The name of the axis of `vmap` that a tile's items lie along."""
# After so many steps, a round may leave so many times the items unfinished.
_LONG, _MORE = 12, 2.3


class Round(NamedTuple):
    """One item's turn. Its state is one vector."""

    state: Array
    fresh: Array
    """Whether this is the first round, which has no state yet."""
    leave: Array | None
    """The round ends when no more than this many of the tile's items are unfinished. None if it is the only round."""

    def crowded(self, running: Array, steps: Array) -> Array:
        """Whether the round goes on, given whether this item does. A long round is soon worth regrouping."""
        assert self.leave is not None
        return lax.psum(running.astype(self.leave.dtype), LANES) > self.leave * jnp.where(steps < _LONG, 1, _MORE)
