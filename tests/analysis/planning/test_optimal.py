import json
from itertools import product

import numpy as np
import pytest
from scipy import stats

import jaxcensor as jc
from jaxcensor.cli import main

D, TRUTH, UNIT = jc.designs, {"shape": 1.5, "scale": 1.0}, {"scale": 1}


@pytest.mark.core
@pytest.mark.parametrize("times", [[1.5936], [1.0176, 2.6112], [0.7540, 1.7716, 3.3652]])
def test_the_exponentials_best_inspections(times):
    plan = jc.optimal_design("exponential", UNIT, D.Grouped(range(1, len(times) + 1)), 10)
    np.testing.assert_allclose(plan.design.times, times, atol=1e-4)


def test_the_gain_the_sample_size_and_the_confirmation():
    plan = jc.optimal_design("exponential", UNIT, D.Grouped([0.3]), 200, "scale", duration=1)
    assert plan.design.times == pytest.approx([1]) and plan.duration <= 1
    assert plan.gain == pytest.approx(np.expm1(0.3) / 0.09 / np.expm1(1))
    assert plan.sample_size(0.1) == np.ceil(np.expm1(1) * (stats.norm.ppf(0.975) / 0.1) ** 2)
    found = plan.confirm()
    assert found.gain == pytest.approx(plan.gain, abs=4 * found.gain_mcse) and found.gain_mcse < 0.2


@pytest.mark.parametrize("criterion", ["determinant", "trace", "shape"])
def test_the_best_removals_are_those_of_an_exhaustive_search(criterion):
    """The log-lifetimes' information, from Renyi's representation of the progressive order statistics."""
    gaps = stats.expon.ppf(stats.qmc.Sobol(4, seed=0).random(2**14))

    def loss(removals):
        z = np.log((gaps / np.cumsum(np.add(removals, 1)[::-1])[::-1]).cumsum(1))
        slopes = np.stack([(1 + z) / 1.5, np.full(z.shape, -1.5)]).reshape(2, -1)
        cov = np.linalg.inv(slopes @ slopes.T / len(z))
        return {"determinant": np.linalg.det(cov) ** 0.5, "trace": np.trace(cov), "shape": cov[0, 0]}[criterion]

    best = min((scheme for scheme in product(range(7), repeat=4) if sum(scheme) == 6), key=loss)
    plan = jc.optimal_design("weibull", TRUTH, D.Progressive("last", failures=4), 10, criterion)
    assert tuple(plan.design.removals) == best
    assert plan.value == pytest.approx(loss(best), rel=2e-3)


def test_no_nearby_inspections_with_withdrawals_are_better():
    plan = jc.optimal_design("weibull", TRUTH, D.ProgressiveInterval([0.5, 1, 2], 0.2), 50, duration=1.5)
    for step in 0.03 * np.vstack([np.eye(3)[:2], -np.eye(3)]):
        other = jc.information("weibull", TRUTH, D.ProgressiveInterval(list(plan.design.times + step), 0.2), 50)
        assert np.linalg.det(other) ** -0.5 > plan.value


def test_a_type_2_test_waits_for_as_many_failures_as_the_limit_allows():
    within = int((np.cumsum(1 / np.arange(20, 0, -1)) <= 1).sum())
    assert jc.optimal_design("exponential", UNIT, D.TypeII(3), 20, duration=1).design.failures == within


@pytest.mark.parametrize(
    ("design", "message"),
    [(D.TypeI(1), "no best end"), (D.Complete(), "nothing that can be chosen"), (D.Grouped([1]), "all 2 parameters")],
    ids=repr,
)
def test_a_problem_without_an_answer_is_refused(design, message):
    with pytest.raises(ValueError, match=message):
        jc.optimal_design("weibull", TRUTH, design, 20)


def test_the_command(capsys):
    line = ["plan", "--family", "exponential", "--params", "scale=1", "--design", "grouped:times=[3]", "-n", "10"]
    assert main([*line, "--precision", "0.1"]) == 0
    assert "needs 594 units" in capsys.readouterr().out
    assert main([*line, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["constants"]["times"] == pytest.approx([1.5936], abs=1e-4)
