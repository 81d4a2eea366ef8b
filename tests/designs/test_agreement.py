"""A design is refused for a sample that it cannot have given, and for no other."""

from functools import cache

import numpy as np
import pytest

import jaxcensor as jc
from jaxcensor.designs.agreement import require_possible

D = jc.designs
REMOVALS = [2, 0, 0, 3, 0, 1, 0, 6]
DESIGNS = [
    D.TypeI(9.137),
    D.TypeII(8),
    D.TypeII(0.62),
    D.Hybrid(10, 7.731),
    D.Hybrid(10, 7.731, stop="last"),
    D.GeneralizedHybrid(14, 6.413, least_failures=8),
    D.UnifiedHybrid(12, 10.27, least_failures=9, least_time=7.413),
    D.Progressive(REMOVALS),
    D.Progressive("first", failures=0.5),
    D.Progressive("even", failures=9),
    D.Progressive("binomial", failures=7, p=0.3),
    D.FirstFailure([1, 0, 2, 0, 0, 1], 2),
    D.AdaptiveProgressive(REMOVALS, 3.517),
    D.ProgressiveHybrid(REMOVALS, 6.219, least_failures=5),
    D.ProgressiveHybrid(REMOVALS, 9.219, stop="last"),
    D.RandomRight(14.37),
    D.CurrentStatus(14.37),
    D.Visits(3, 6.283),
    D.Grouped([3.141, 6.283, 12.57]),
    D.ProgressiveInterval([3.141, 6.283, 12.57], shares=0.3),
    D.ProgressiveInterval([3.141, 6.283, 12.57], removals=[1, 9]),
]
ROUNDINGS = {
    "none": lambda t: t,
    "two places": lambda t: np.round(t, 2),
    "whole": np.round,
    "up": np.ceil,
    "float32": lambda t: np.round(t, 1).astype(np.float32).astype(float),
    "two digits": np.vectorize(lambda t: float(f"{t:.2g}")),
}


@cache
def drawn(index):
    return jc.simulate("weibull", {"shape": 1.5, "scale": 10}, DESIGNS[index], 20, 300)


def rounded(batch, rounding):
    """Without the samples that rounding makes invalid, or turns an interval of into a point."""
    lower, upper = rounding(batch.lower), rounding(batch.upper)
    kept = (upper > 0) & ((lower == upper) == (batch.lower == batch.upper)) & ((lower > 0) | (upper < np.inf))
    return jc.Sample(lower[kept.all(1)], upper[kept.all(1)])


def refuses(sample, design):
    try:
        require_possible(sample, design)
    except ValueError:
        return True
    return False


@pytest.mark.parametrize("index", range(len(DESIGNS)), ids=lambda i: str(DESIGNS[i]))
def test_a_design_takes_its_own_samples_and_refuses_others(index):
    design, batch = DESIGNS[index], drawn(index)
    for rounding in ROUNDINGS.values():
        require_possible(rounded(batch, rounding), design)
    if design.layout.exact:
        require_possible(rounded(batch, lambda t: np.round(t * 3) / 3), design)
    for other in range(len(DESIGNS)):
        # These leave the times, or the numbers withdrawn, to chance.
        loose = isinstance(design, D.RandomRight | D.Visits) or getattr(design, "p", None)
        assert refuses(drawn(other), design) == (other != index) or loose, DESIGNS[other]


TYPE_2 = jc.Sample.progressive([1.1, 2.3, 3.2, 4.6, 5.1, 6.9, 7.4, 8.8], [0] * 7 + [12])
GROUPED = jc.Sample([0, 1, 2, 3], [1, 2, 3, np.inf], [4, 5, 6, 5])


@pytest.mark.parametrize(
    ("sample", "design", "cause"),
    [
        (TYPE_2, D.TypeII(20), "only 8 failures among its 20 units"),
        (TYPE_2, D.TypeII(7), "8 failures, the last at 8.8, after the test's end at 7.4"),
        (TYPE_2, D.TypeI(9), "running units at 8.8, not at the test's end at 9"),
        (TYPE_2, D.Hybrid(8, 10, stop="last"), "not at the test's end at 10"),
        (TYPE_2, D.Progressive(REMOVALS), "0 units withdrawn by its failure number 1, not 2"),
        (TYPE_2, D.RandomRight(8), "seen as late as 8.8"),
        (GROUPED, D.Grouped([1.5, 2.5, 3.5]), "an inspection at 1"),
        (GROUPED, D.Grouped([1, 2, 3, 4]), "units withdrawn at 3"),
        (GROUPED, D.Grouped([1, 1.5, 2, 3]), "a failure between 1 and 2"),
        (GROUPED, D.ProgressiveInterval([1, 2, 3], 0.25), "0 of 16 survivors withdrawn at 1, not 4"),
        (GROUPED, D.CurrentStatus(5), "seen at both 1 and 2"),
        (GROUPED, D.Visits(1, 5), "needs more visits"),
        (GROUPED, D.Middle(1, 1), "right-censored units"),
    ],
)
def test_the_contradiction_is_named(sample, design, cause):
    with pytest.raises(ValueError, match=cause):
        require_possible(sample, design)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit, **given: fit.bootstrap(**given),
        lambda fit, **given: fit.interval(method="bca", **given),
        lambda fit, **given: fit.quantile(0.1, method="rstar", **given),
        lambda fit, **given: fit.goodness(**given),
        lambda fit, **given: fit.predict_lifetime(**given),
        lambda fit, **given: fit.predict_failures(10, **given),
        lambda fit, **given: jc.fit(fit.sample, method="bias_corrected", **given),
        lambda fit, **given: jc.posterior(fit.sample, prior="jeffreys", **given),
        lambda fit, **given: jc.compare(fit.sample, ["exponential"], **given),
    ],
)
def test_every_call_that_takes_a_design_checks_it(call):
    with pytest.raises(ValueError, match="only 8 failures"):
        call(jc.fit(TYPE_2, "exponential"), design=D.TypeII(20))


def test_a_batch_names_the_replication():
    lower = np.array([[1.0, 2, 2], [1, 2, 3]])
    batch = jc.Sample(lower, np.where([[1, 1, 0], [1, 1, 1]], lower, np.inf))
    with pytest.raises(ValueError, match=r"Replication 2 \(index 1\) has 3 failures"):
        require_possible(batch, D.TypeII(2))
