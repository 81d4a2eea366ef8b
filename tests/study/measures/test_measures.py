from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcensor.estimators.outcomes import Outcome
from jaxcensor.report.findings import MEASURES
from jaxcensor.study.measures import reduction, totals
from jaxcensor.study.measures.summary import measures
from tests.study.oracle import by_numpy

SIZE = 2000


def measured(value, stderr, low, high, true, cuts=()):
    status = np.where(np.isnan(value), 6, 0)
    outcome = Outcome(*(x[None] for x in (value, stderr, low, high, status)))
    parts = []
    for start, stop in pairwise([0, *sorted(cuts), SIZE]):
        part, count = Outcome(*(x[:, start:stop] for x in outcome)), stop - start
        block = reduction.reduce(part, np.array([true]), np.zeros((2, count)), np.ones(count, bool))
        parts.append(totals.collect([block]))
    return measures(reduce(totals.merge, parts), 0)


@given(
    seed=st.integers(0, 1000),
    cuts=st.lists(st.integers(0, SIZE), max_size=5),
    unit=st.sampled_from([1e-30, 1.0, 1e30]),
    offset=st.sampled_from([-3.0, -1.0, 0.0, 1e5]),
)
def test_measures_are_numpys_however_the_replications_are_cut(seed, cuts, unit, offset):
    rng = np.random.default_rng(seed)
    value = unit * np.where(rng.random(SIZE) < 0.1, np.nan, 2 + offset + rng.lognormal(size=SIZE))
    stderr = unit * rng.gamma(2, size=SIZE)
    columns = (value, stderr, value - 2 * stderr, value + 2 * stderr, 2 * unit)
    found = measured(*columns, cuts)
    for name, expected in by_numpy(*columns).items():
        assert found[name] == pytest.approx(expected, rel=1e-9, abs=0), name
    assert found["failed_not_converged"] == np.isnan(value).sum()
    middle = np.sort(value[~np.isnan(value)] - 2 * unit)[(found["used"] - 1) // 2 :][:2]
    assert abs(found["median_bias"] - np.nanmedian(value - 2 * unit)) <= abs(middle).max() / 128
    assert found["median_bias"] == measured(*columns)["median_bias"]


def test_monte_carlo_errors_match_the_spread_between_studies_of_a_skewed_estimator():
    rng = np.random.default_rng(0)
    rows = [measured(x, x, x - 1, x + 1, 1.0) for x in rng.exponential(size=(300, SIZE))]
    for name in MEASURES.keys() - {"length"}:
        spread = np.std([row[name] for row in rows], ddof=1)
        assert np.mean([row[f"{name}_mcse"] for row in rows]) == pytest.approx(spread, rel=0.15), name


def test_unbounded_and_missing_intervals_are_counted():
    value, low, high = np.ones(SIZE), np.zeros(SIZE), np.full(SIZE, 0.5)
    high[:100], high[100:1100] = np.inf, np.nan
    found = measured(value, value * np.nan, low, high, 1.0)
    assert (found["coverage"], found["length"], found["with_interval"], found["with_stderr"]) == (0.1, np.inf, 1000, 0)
    assert (found["bias"], found["median_bias"], found["empirical_se_mcse"]) == (0, 0, 0)


def test_no_estimate_at_all_gives_no_number():
    found = measured(*np.full((4, SIZE), np.nan), 1.0)
    assert np.isnan([found[name] for name in MEASURES]).all()
    assert (found["used"], found["failed"]) == (0, SIZE)
