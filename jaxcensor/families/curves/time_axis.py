"""The variable in which an integral over a lifetime is taken. The code runs in NumPy or in JAX."""

from __future__ import annotations

from typing import Any, NamedTuple

from jax import lax

from jaxcensor.likelihood.constraints import array_module

NO_ENDS = (-1e4, 1e4)
"""In log time, for a support that is the whole line."""


class TimeAxis(NamedTuple):
    """Takes (0, 1) to log times: evenly where most units fail, and by ever longer strides into the tails.

    It crowds towards an end of the support, where a density may be infinite, and moves with it.
    """

    ends: tuple[Any, Any]
    centre: Any
    width: Any
    first: Any
    last: Any

    @classmethod
    def through(cls, marks: Any, ends: tuple[Any, Any] = NO_ENDS) -> TimeAxis:
        """`marks` are four log times: the first, one where H is a tenth of that at the next, the middle, the last."""
        xp, (start, end) = array_module(marks), ends
        # Nearer to an end, a log time cannot tell how near it is.
        margin = 500 * xp.finfo(marks.dtype).eps
        y = xp.clip(marks, start + margin * (1 + abs(start)), end - margin * (1 + abs(end)))
        z = y + xp.log(-xp.expm1(start - y)) - xp.log(-xp.expm1(y - end))
        low, early, middle, high = z if xp.__name__ == "numpy" else lax.stop_gradient(z)
        width = xp.fmin(xp.fmax((middle - early) / 2, 1e-9), 100)
        first, last = (xp.arcsinh((x - middle) / width) for x in (xp.minimum(low, high), high))
        return cls(ends, middle, width, first, last)

    def at(self, x: Any) -> tuple[Any, Any]:
        """The log time, and its derivative in x."""
        xp, (start, end), span = array_module(self.centre), self.ends, self.last - self.first
        grown = xp.exp(self.first + span * x)
        z, slope = self.centre + self.width * (grown - 1 / grown) / 2, span * self.width * (grown + 1 / grown) / 2
        if self.ends is NO_ENDS:
            return z, slope
        after, before = xp.logaddexp(start, z), xp.logaddexp(0, z - end)
        return after - before, slope * xp.exp(z - after - before) * -xp.expm1(start - end)
