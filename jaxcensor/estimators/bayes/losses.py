"""Loss functions. Each turns the estimand g into h(g), whose posterior mean gives the estimate."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
from jax import Array

from jaxcensor.errors import unknown
from jaxcensor.numerics.special import arrays as el


@dataclass(frozen=True, repr=False)
class SquaredError:
    """The estimate is the posterior mean."""

    def __str__(self) -> str:
        return "squared_error"

    def __repr__(self) -> str:
        return "SquaredError()"


@dataclass(frozen=True, repr=False)
class Linex:
    """LINEX loss. The estimate of g is -log(E[exp(-c g)])/c: with c > 0, too high costs more than too low."""

    c: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", _constant("Linex", "c", self.c, "Its limit at 0 is squared error: loss=None."))

    def log_transform(self, g: Array) -> Array:
        """log h(g)."""
        return -self.c * g

    def estimate(self, log_mean: Array) -> Array:
        """The g whose log h is `log_mean`."""
        return -log_mean / self.c

    def __str__(self) -> str:
        return f"linex({shortest(self.c)})"

    def __repr__(self) -> str:
        return f"Linex({shortest(self.c)})"


@dataclass(frozen=True, repr=False)
class GeneralEntropy:
    """General entropy loss, for a positive g. The estimate is E[g^-k]^(-1/k); k = -1 gives the mean."""

    k: float

    def __post_init__(self) -> None:
        hint = "Its limit at 0 is the geometric mean: estimate the logarithm with of=."
        object.__setattr__(self, "k", _constant("GeneralEntropy", "k", self.k, hint))

    def log_transform(self, g: Array) -> Array:
        """log h(g)."""
        return -self.k * el.log(g)

    def estimate(self, log_mean: Array) -> Array:
        """The g whose log h is `log_mean`."""
        return jax.numpy.exp(-log_mean / self.k)

    def __str__(self) -> str:
        return f"entropy({shortest(self.k)})"

    def __repr__(self) -> str:
        return f"GeneralEntropy({shortest(self.k)})"


Loss = SquaredError | Linex | GeneralEntropy


def as_loss(loss: Any) -> Loss:
    """A loss, from itself, None, its text ("linex(0.6)", "entropy(-0.7)") or a table such as {"linex": 0.6}."""
    if loss is None:
        return SquaredError()
    if isinstance(loss, Loss):
        return loss
    if isinstance(loss, Mapping) and len(loss) == 1:
        loss = "{}({})".format(*next(iter(loss.items())))
    if not isinstance(loss, str):
        raise TypeError(
            f"loss must be None, jc.Linex(c), jc.GeneralEntropy(k) or text like 'linex(0.6)'; got {loss!r}."
        )
    name, numbers = parse_call(loss, "linex(0.6)")
    if name in ("squared", "squarederror", "mean") and not numbers:
        return SquaredError()
    kinds: dict[str, Any] = {"linex": Linex, "entropy": GeneralEntropy, "generalentropy": GeneralEntropy}
    if name not in kinds:
        raise ValueError(unknown("loss", loss, ["squared_error", "linex(C)", "entropy(K)"]))
    if len(numbers) != 1:
        raise ValueError(f"The loss {loss!r} takes one number, as in {name}(0.6).")
    return kinds[name](numbers[0])


def parse_call(text: str, example: str) -> tuple[str, list[float]]:
    """The name, in lower case and without underscores, and the numbers of "name(1, 2)" or "name:1,2"."""
    match = re.fullmatch(r"([A-Za-z][\w-]*) *(?:\((.*)\)|:(.*))?", text.strip())
    try:
        if match:
            inside = (match[2] or match[3] or "").strip()
            return re.sub("[_-]", "", match[1].lower()), [float(x) for x in inside.split(",")] if inside else []
    except ValueError:
        pass
    raise ValueError(f"Cannot read {text!r}: expected a name and numbers, such as {example}.")


def shortest(value: Any) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


def _constant(loss: str, name: str, value: Any, hint: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise TypeError(f"{loss} needs one number for {name}, got {value!r}.") from None
    if number == 0 or not math.isfinite(number):
        raise ValueError(f"{loss} needs a finite {name} other than 0, got {value!r}. {hint}")
    return number


def _register(kind: Any, *fields: str) -> None:
    """The constant is a leaf, so that a new value does not recompile. A traced one skips the checks."""

    def rebuild(_: None, leaves: Any) -> Any:
        loss = object.__new__(kind)
        loss.__dict__.update(zip(fields, leaves, strict=True))
        return loss

    jax.tree_util.register_pytree_node(kind, lambda loss: ([getattr(loss, f) for f in fields], None), rebuild)


_register(SquaredError)
_register(Linex, "c")
_register(GeneralEntropy, "k")
