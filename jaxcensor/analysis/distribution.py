"""`jc.distribution`: a family at given parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike as Numbers

from jaxcensor import engine
from jaxcensor.arguments import whole
from jaxcensor.errors import unknown, warn
from jaxcensor.families import resolve
from jaxcensor.families.curves import moments, pointwise
from jaxcensor.families.curves.pointwise import Question
from jaxcensor.families.family import Family
from jaxcensor.numerics.internals import is_traced, untraced
from jaxcensor.numerics.solve.quadrature import ACCURACY
from jaxcensor.numerics.xla import own_settings
from jaxcensor.report.plot_distribution import curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Values = np.ndarray | Array

_CURVES = {"pdf": "density", "survival": "survival", "hazard": "hazard", "cdf": "share failed"}
_MOST_LINES = 12
_INACCURATE = (
    f"its integral cannot be found to within {ACCURACY:g}. The tail may be too heavy, the mass too near an end of the "
    "support, or the formula may lose its digits there or be no distribution: see jc.check_family"
)


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """What `jc.distribution` gives. Every argument broadcasts with the parameters.

    Traced values give JAX arrays at their own precision, and others give NumPy's float64. Moments and entropies have
    forward derivatives only. One that may be wrong by 1e-5 is NaN, with a warning unless it is traced.
    """

    family: Family
    params: Mapping[str, Values]

    def log_survival(self, t: Numbers) -> Values:
        """log S(t), which keeps its digits in both tails."""
        return self._with_plateau(pointwise.log_survival, t, lambda never: never)

    def survival(self, t: Numbers) -> Values:
        """S(t) = P(T > t)."""
        return self._with_plateau(pointwise.survival, t, np.exp)

    def cdf(self, t: Numbers) -> Values:
        """F(t) = P(T <= t)."""
        return self._with_plateau(pointwise.cdf, t, lambda never: -np.expm1(never))

    def log_pdf(self, t: Numbers) -> Values:
        """log f(t); -inf outside the support."""
        return self._asked(pointwise.log_pdf, self._given("t", t))

    def pdf(self, t: Numbers) -> Values:
        """The density f(t). With a cure fraction it integrates to the share that fails."""
        return self._asked(pointwise.pdf, self._given("t", t))

    def hazard(self, t: Numbers) -> Values:
        """f(t) / S(t)."""
        return self._asked(pointwise.hazard, self._given("t", t))

    def quantile(self, p: Numbers) -> Values:
        """The time by which a share `p` has failed; inf if so many never do. 0 and 1 give the ends of the support."""
        shares = self._given("p", p, lambda p: (p >= 0) & (p <= 1), "a probability from 0 to 1")
        return self._inverse(pointwise.quantile, shares)

    def sample(self, key: Array | int, shape: int | Sequence[int] | None = None) -> Values:
        """Independent lifetimes, by inversion; inf for a unit that never fails. They are smooth in the parameters.

        `key` is a key of `jax.random`, or a seed. As in `jax.random`, `shape` is that of the result, and the parameters
        must broadcast to it. By default it is theirs.
        """
        lengths = self._shape if shape is None else shape if isinstance(shape, Sequence) else [shape]
        wanted = tuple(whole("shape", length, 0) for length in lengths)
        if len(wanted) < len(self._shape) or any(
            own not in (1, length) for own, length in zip(self._shape[::-1], wanted[::-1], strict=False)
        ):
            raise ValueError(
                f"shape is that of all the draws, and the parameters' shape {self._shape} does not broadcast to "
                f"{wanted}. For so many draws at each, give {(*wanted, *self._shape)}."
            )

        if not isinstance(key, Integral | Array):
            raise ValueError(f"key must be a key of jax.random, or a whole number as a seed; got {key!r}.")

        def uniforms() -> Array:
            return pointwise.uniforms(key if isinstance(key, Array) else jax.random.key(key), wanted)

        if is_traced((key, self.params)):
            return self._inverse(pointwise.lifetime, uniforms())
        with untraced(), own_settings():
            return self._inverse(pointwise.lifetime, np.asarray(uniforms()))

    def mean(self) -> Values:
        """E T; inf if the tail is too heavy, or if some units never fail."""
        return self._integral("mean", moments.mean)

    def variance(self) -> Values:
        """E (T - mean)^2; inf unless E T^2 is finite."""
        return self._integral("variance", moments.central, 2.0)

    def skewness(self) -> Values:
        """E (T - mean)^3 / sd^3; NaN if the variance is infinite."""
        return self._integral("skewness", moments.central, 3.0, standardised=True)

    def kurtosis(self) -> Values:
        """E (T - mean)^4 / sd^4, which for a normal is 3; NaN if the variance is infinite."""
        return self._integral("kurtosis", moments.central, 4.0, standardised=True)

    def moment(self, r: Numbers) -> Values:
        """E T^r, about 0. `r` may be fractional or negative."""
        return self._integral("moment", moments.moment, self._given("r", r, np.isfinite, "a finite number"))

    def entropy(self, order: Numbers = 1) -> Values:
        """Shannon's, -∫ f log f; or for another order Rényi's (1961), log(∫ f^order) / (1 - order). In nats.

        A share p that never fails is one more outcome: it adds -p log p to the first, and p^order to ∫ f^order.
        """
        orders = self._given("order", order, lambda a: (a > 0) & (a < np.inf), "a finite number above 0")
        return self._integral("entropy", moments.entropy, orders)

    def plot(self, kind: str | None = None, ax: Axes | None = None, *, t: Numbers | None = None) -> Axes:
        """Draw the density, the survival and the hazard, with a line for each set of parameters.

        `kind` picks one of "pdf", "survival", "hazard" and "cdf"; on a given `ax` the default is the first. `t` gives
        the times, which otherwise run until 99% of the failures have happened. It returns the first axes.
        """
        if kind is not None and kind not in _CURVES:
            raise ValueError(unknown("kind of plot", kind, _CURVES))
        if is_traced(self.params):
            raise ValueError("A plot needs numbers, and these parameters are traced. Draw it outside jit and vmap.")
        if not 0 < (count := int(np.prod(self._shape))) <= _MOST_LINES:
            raise ValueError(f"A plot shows from 1 to {_MOST_LINES} sets of parameters, and there are {count:,}.")
        rows = {name: np.broadcast_to(x, self._shape).reshape(-1, 1) for name, x in self.params.items()}
        each = Distribution(self.family, rows)
        times = each._usual_times() if t is None else np.sort(np.ravel(np.asarray(t, float)))
        kinds = [kind] if kind else list(_CURVES)[: 3 if ax is None else 1]
        varied = [name for name, x in rows.items() if np.ptp(x)]
        labels = [", ".join(f"{name} = {rows[name][i, 0]:.4g}" for name in varied or rows) for i in range(count)]
        return curves(times, {_CURVES[x]: getattr(each, x)(times) for x in kinds}, labels, self.family.name, ax)

    def __repr__(self) -> str:
        shown = {
            name: "traced" if is_traced(x) else f"array of shape {x.shape}" if x.ndim else f"{float(x):g}"
            for name, x in self.params.items()
        }
        return f"{self.family.name}({', '.join(f'{name}={value}' for name, value in shown.items())})"

    @property
    def _shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, self.params.values()))

    def _usual_times(self) -> np.ndarray:
        """A tail so heavy that it would hide the rest is left out."""
        first, most, last = np.asarray(self.quantile(self.cdf(np.inf) * np.array([0.001, 0.75, 0.99]))).T
        last = np.minimum(last, first + 6 * (most - first)).max()
        return np.linspace(0 if first.min() < last / 2 else first.min(), last, 402)[1:]

    def _given(
        self, name: str, value: Numbers, valid: Callable[[np.ndarray], np.ndarray] | None = None, wanted: str = ""
    ) -> Values:
        found = _numbers(name, value)
        if valid and isinstance(found, np.ndarray) and not (good := valid(found)).all():
            raise ValueError(f"{name} must be {wanted}, got {found[~good].flat[0]:g}.")
        _require_broadcast({name: found, **self.params})
        return found

    def _asked(
        self, question: Question, at: Values | float, kernel: Callable[..., Array] = pointwise.evaluated
    ) -> Values:
        if is_traced((at, self.params)):
            return kernel(at, self.params, question=question, family=self.family)
        with untraced():
            return engine.call(kernel, np.asarray(at), dict(self.params), question=question, family=self.family)[()]

    def _with_plateau(self, question: Question, t: Numbers, of_never: Callable[[np.ndarray], np.ndarray]) -> Values:
        """A formula may leave a share that never fails without saying so, as a Gompertz with a negative shape does."""
        times = self._given("t", t)
        found = self._asked(question, times)
        if is_traced(found) or not (times == np.inf).any():
            return found
        return np.where(times == np.inf, of_never(np.asarray(self._asked(pointwise.log_never, 0.0))), found)[()]

    def _inverse(self, question: Question, p: Values) -> Values:
        found = self._asked(question, p, pointwise.one_by_one)
        self._say_missing("quantile", found, "the curve cannot be inverted there: see jc.check_family")
        return found

    def _integral(self, name: str, question: Question, at: Values | float = 0.0, standardised: bool = False) -> Values:
        found = self._asked(question, at, pointwise.one_by_one)
        undefined: np.ndarray | np.bool_ = np.False_
        if standardised and not is_traced(found) and np.isnan(found).any():
            undefined = np.isinf(self._asked(moments.central, 2.0, pointwise.one_by_one))
            self._say_missing(name, np.where(undefined, found, 0), "the variance is infinite")
        self._say_missing(name, found if is_traced(found) else np.where(undefined, 0, found), _INACCURATE)
        return found

    def _say_missing(self, name: str, found: Values, cause: str) -> None:
        if is_traced(found) or not (missing := np.isnan(found)).any():
            return
        first = {x: np.broadcast_to(value, missing.shape)[missing][0] for x, value in self.params.items()}
        others = f", as are {missing.sum() - 1:,} more" * bool(missing.sum() > 1)
        warn(f"The {name} of {Distribution(self.family, first)} is NaN{others}: {cause}.")


def _numbers(name: str, value: Numbers) -> Values:
    if is_traced(value):
        return jax.numpy.asarray(value)
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number or an array of numbers, got {value!r}.") from None


def _require_broadcast(arrays: Mapping[str, Values]) -> None:
    try:
        np.broadcast_shapes(*map(np.shape, arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(x)}" for name, x in arrays.items() if np.ndim(x))
        raise ValueError(
            f"These shapes do not broadcast: {shapes}. For every pair, add an axis by x[:, None]."
        ) from None


def distribution(family: str | Family, /, **params: Numbers) -> Distribution:
    """A family at these parameters, which may be arrays or traced values.

    It has `pdf`, `cdf`, `survival`, `hazard`, `log_pdf`, `log_survival`, `quantile`, `sample`, `mean`, `variance`,
    `skewness`, `kurtosis`, `moment`, `entropy` and `plot`. All but the last trace, so a `jc.model`, its simulator, an
    estimand or another family can be written with them.

    >>> jc.distribution("weibull", shape=[1, 2], scale=10).variance().round(3)
    array([100.  ,  21.46])
    """
    family = resolve(family)
    family.require(params)
    values = {x: _numbers(x, params[x]) if is_traced(params[x]) else family.checked(x, params[x]) for x in family.names}
    _require_broadcast(values)
    return Distribution(family, values)
