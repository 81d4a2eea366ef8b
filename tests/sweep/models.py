"""The sweep's kinds of family and features of the data, and the forms of one data set that must give one answer."""

import os
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxcensor as jc

SEED = int(os.environ.get("JAXCENSOR_SWEEP_SEED", "0"))
ROWS, REPEATED = 44, 16
FEATURES = ("counts", "entry", "cutoff", "causes", "covariates", "fixed")


@jc.family(shape=jc.positive, rate=jc.positive, returns="cdf")
def printed(t, shape, rate):
    """Nadarajah and Haghighi's family, with a power of the time."""
    return 1 - jnp.exp(1 - jnp.sqrt(1 + (rate * t) ** shape))


@jc.model(shape=jc.positive, scale=jc.positive)
def written(data, shape, scale):
    """The Weibull, as a user would write it for every kind of row."""

    def survival(t):
        inside = (t > 0) & (t < np.inf)
        return jnp.where(inside, jnp.exp(-((jnp.where(inside, t, scale) / scale) ** shape)), t == 0)

    lower, upper = data["lower"], data["upper"]
    log_pdf = jnp.log(shape / scale) + (shape - 1) * jnp.log(lower / scale) - (lower / scale) ** shape
    seen = jnp.log(survival(data.get("entry", 0.0)) - survival(data.get("cutoff", np.inf)))
    return jnp.where(lower == upper, log_pdf, jnp.log(survival(lower) - survival(upper))) - seen


@written.simulator
def _(key, n, shape, scale, end):
    t = scale * jax.random.exponential(key, (n,)) ** (1 / shape)
    return {"lower": jnp.minimum(t, end), "upper": jnp.where(t < end, t, np.inf)}


class Kind(NamedTuple):
    family: Callable
    """Of the time unit."""
    lifetimes: Callable
    """Of a NumPy generator: times of order 1, and their causes."""
    truth: dict
    powers: dict
    """Of the time unit, in each parameter. One that is left out changes in a less simple way."""
    fixed: str


def _weibull(random, shape=1.6):
    return random.weibull(shape, ROWS)


def _either(random, t):
    return t, random.integers(1, 3, ROWS)


def _first(random):
    both = np.stack([1.5 * _weibull(random, 1), 1.2 * _weibull(random, 8)])
    return both.min(0), 1 + both.argmin(0)


KINDS = {
    "catalogue": Kind(
        lambda unit: "weibull",
        lambda random: _either(random, _weibull(random)),
        {"shape": 1.6, "scale": 1},
        {"shape": 0, "scale": 1},
        "shape",
    ),
    "printed": Kind(
        lambda unit: printed,
        lambda random: _either(random, ((1 + _weibull(random, 1)) ** 2 - 1) ** (1 / 3) / 1.3),
        {"shape": 3, "rate": 1.3},
        {"shape": 0, "rate": -1},
        "shape",
    ),
    "threshold": Kind(
        lambda unit: "weibull3",
        lambda random: _either(random, 0.4 + 0.7 * _weibull(random, 2.2)),
        {"shape": 2.2, "scale": 0.7, "threshold": 0.4},
        {"shape": 0, "scale": 1, "threshold": 1},
        "threshold",
    ),
    "cure": Kind(
        lambda unit: "exponential_cure",
        lambda random: _either(random, np.where(np.arange(ROWS) % 4 == 1, np.inf, 0.4 * _weibull(random, 1))),
        {"scale": 0.4, "cured": 0.25},
        {"scale": 1, "cured": 0},
        "cured",
    ),
    "mixture": Kind(
        lambda unit: jc.mixture("exponential", "exponential"),
        lambda random: _either(random, np.where(np.arange(ROWS) % 5 < 2, 0.02, 1.2) * _weibull(random, 1)),
        {"scale1": 0.02, "scale2": 1.2, "weight1": 0.4},
        {"scale1": 1, "scale2": 1, "weight1": 0},
        "weight1",
    ),
    "competing": Kind(
        lambda unit: jc.competing("exponential", "weibull"),
        _first,
        {"scale1": 1.5, "shape2": 8, "scale2": 1.2},
        {"scale1": 1, "shape2": 0, "scale2": 1},
        "scale1",
    ),
    "spline": Kind(
        lambda unit: jc.spline([0.8 * unit], (0.1 * unit, 2 * unit)),
        lambda random: _either(random, _weibull(random)),
        {"gamma0": 0, "gamma1": 1.6, "gamma2": 0},
        {"gamma1": 0, "gamma2": 0},
        "gamma2",
    ),
    "model": Kind(
        lambda unit: written,
        lambda random: _either(random, _weibull(random)),
        {"shape": 1.6, "scale": 1},
        {"shape": 0, "scale": 1},
        "shape",
    ),
}


@dataclass(frozen=True)
class Setting:
    """One kind and one feature, with the data in one of their forms."""

    kind: str
    feature: str
    censoring: str = "mixed"
    unit: float = 1.0
    shuffled: bool = False
    recounted: bool = False
    """Counts in place of repeated rows; or for the feature "counts", the other way round."""
    batch: bool = False
    """The sample is then the second of two."""

    @property
    def family(self):
        if self.kind == "catalogue" and self.censoring in ("current status", "grouped", "complete, exponential"):
            return "exponential"
        return KINDS[self.kind].family(self.unit)

    @property
    def options(self):
        name = KINDS[self.kind].fixed
        return {"covariates": {"formula": "x"}, "fixed": {"fixed": {name: self.truth[name]}}}.get(self.feature, {})

    @property
    def truth(self):
        kind = KINDS[self.kind]
        found = {name: value * self.unit ** kind.powers.get(name, 0) for name, value in kind.truth.items()}
        return found | ({"gamma0": -found["gamma1"] * np.log(self.unit)} if self.kind == "spline" else {})

    @property
    def unit_row(self):
        return {"covariates": {"x": [0.5]}} if self.feature == "covariates" else {}

    def in_first_unit(self, values):
        """Parameters, or their bounds, as they would be with a unit of 1."""
        powers = KINDS[self.kind].powers
        # In a regression the intercept alone carries the unit.
        powers = dict.fromkeys([*powers, "x"], 0) if self.feature == "covariates" else powers
        found = [np.array(x) / self.unit ** powers[name] for name, x in values.items() if name in powers]
        if "Intercept" in values and self.kind != "spline":
            found.append(np.array(values["Intercept"]) - np.log(self.unit))
        return found

    @property
    def sample(self):
        rows = self._columns(0)
        if self.batch:
            rows = {name: np.stack([other, rows[name]]) for name, other in self._columns(1).items()}
        x = rows.pop("x")
        if self.kind == "model":
            return jc.Batch(rows) if self.batch else rows
        return jc.Sample(**rows, covariates={"x": x[-1] if self.batch else x} if self.feature == "covariates" else None)

    def _columns(self, replication):
        random = np.random.default_rng([SEED, zlib.crc32(f"{self.kind} {self.feature}".encode()), replication])
        t, cause = KINDS[self.kind].lifetimes(random)
        x, share = np.arange(ROWS) % 3 - 1.0, random.uniform(size=(3, ROWS))
        t = t * np.exp(0.3 * x * (self.feature == "covariates"))
        rows = dict(zip(("lower", "upper"), self._seen(t, share[0]), strict=True))
        failed = rows["upper"] < np.inf
        if self.feature == "entry":
            rows["entry"] = np.where(share[1] < 0.5, share[1] * rows["lower"], 0)
        if self.feature == "cutoff":
            rows["cutoff"] = np.where(failed & (share[1] < 0.4), rows["upper"] + 2 + share[1], np.inf)
        rows = {name: column * self.unit for name, column in rows.items()} | {"x": x}
        if self.feature == "causes":
            rows["cause"] = np.where(failed & (share[2] > 0.15), cause, 0)
        count = 1 + (np.arange(ROWS) < REPEATED)
        if (self.feature == "counts") != self.recounted and self.kind != "model":
            rows["count"], order = count, np.arange(ROWS)
        else:
            order = np.repeat(np.arange(ROWS), count)
        order = np.random.default_rng(SEED).permutation(order) if self.shuffled else order
        return {name: column[order] for name, column in rows.items()}

    def _seen(self, t, share):
        if self.censoring.startswith("complete"):
            return (np.minimum(t, 3 + share),) * 2
        if self.censoring == "current status":
            return np.where(t < 2 * share, 0, 2 * share), np.where(t < 2 * share, 2 * share, np.inf)
        if self.censoring == "grouped":
            return np.minimum(np.floor(2 * t) / 2, 2), np.where(t < 2, np.floor(2 * t + 1) / 2, np.inf)
        end = 1 + 2 * share
        lower, upper = np.minimum(t, end), np.where(t < end, t, np.inf)
        inspected = (np.arange(ROWS) % 7 == 3) & (t < end) & (self.censoring == "mixed")
        return np.where(inspected, 0.85 * lower, lower), np.where(inspected, 1.2 * upper, upper)

    def forms(self):
        """By the invariance that each tests. A user's model has no counts of its own."""
        changes = {"time unit": {"unit": 3600.0}, "row order": {"shuffled": True}, "counts": {"recounted": True}}
        return {
            name: replace(self, **change)
            for name, change in changes.items()
            if (self.kind, name) != ("model", "counts")
        }
