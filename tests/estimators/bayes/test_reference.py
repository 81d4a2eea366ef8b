"""Every method against a fine grid, and Lindley's forms against 40-digit derivatives."""

import warnings

import numpy as np
import pytest

import jaxcensor as jc
from tests.estimators.oracle import wide
from tests.support import data, reference

CASES = reference("bayes")
# The grid's 0.0001039 for this end is 5% low: the density there is 0.89 of that at the other end. This value
# is from SciPy's quad and brentq on the rate's marginal density.
CASES[1]["exact"]["rate"]["hpd95"][0] = 0.00010988
every_case = pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['data']}-{case['family']}")
METHODS = ("importance", "quadrature", "nuts", "tierney_kadane", "lindley", "lindley_diagonal")


def posterior(case, method, **options):
    prior = {name: jc.gamma_prior(*pair) for name, pair in case["gamma_prior"].items()}
    return jc.posterior(wide(data(case["data"])), case["family"], prior, method, **options)


def estimates(post, expected):
    """(ours, its error, its status, the reference) for each parameter and loss."""
    for name, figures in expected.items():
        for loss in figures.keys() - {"sd", "hpd95"}:
            found = post.assess(loss)
            yield found.value[name], found.error[name], found.status[name], figures[loss]


@every_case
@pytest.mark.parametrize("method", ["lindley", "lindley_diagonal"])
@pytest.mark.filterwarnings("ignore::jaxcensor.ApproximationWarning")
def test_lindley(case, method):
    for value, _, _, expected in estimates(posterior(case, method), case[method]):
        assert value == pytest.approx(expected, rel=1e-6)


@every_case
@pytest.mark.parametrize("method", ["lindley", "tierney_kadane"])
@pytest.mark.filterwarnings("ignore::jaxcensor.ApproximationWarning")
def test_an_expansion_is_close_or_says_that_it_is_not(case, method):
    post = posterior(case, method)
    for name, exact in case["exact"].items():
        for value, _, status, expected in estimates(post, {name: exact}):
            assert status == "ok" or case is not CASES[0]
            assert status != "ok" or abs(value - expected) < 0.3 * exact["sd"]


@every_case
def test_quadrature(case):
    post = posterior(case, "quadrature")
    for value, error, status, expected in estimates(post, case["exact"]):
        assert (value, status) == (pytest.approx(expected, rel=1e-4), "ok") and 1e-15 < error / value < 1e-2
    for name, exact in case["exact"].items():
        assert post.sd[name] == pytest.approx(exact["sd"], rel=1e-4)
        assert post.interval()[name] == pytest.approx(exact["hpd95"], rel=0.01)


@every_case
@pytest.mark.parametrize("method", ["importance", "nuts"])
def test_samplers_are_within_four_of_their_errors(case, method):
    for value, error, _, expected in estimates(posterior(case, method), case["exact"]):
        assert abs(value - expected) < 4 * error < 0.2 * expected


@pytest.mark.parametrize(("method", "seeds"), [("importance", 150), ("nuts", 30)])
def test_the_monte_carlo_errors_are_right_over_many_seeds(method, seeds):
    with warnings.catch_warnings(action="ignore"):
        found = [posterior(CASES[0], method, seed=seed).assess() for seed in range(seeds)]
    for name, exact in CASES[0]["exact"].items():
        z = np.array([(each.value[name] - exact["mean"]) / each.error[name] for each in found])
        assert abs(z.mean()) < 3.5 / np.sqrt(seeds)
        assert abs(z.std() - 1) < 3.5 / np.sqrt(2 * seeds)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("a", [0, 0.0001])
def test_an_infinite_linex_estimate_always_warns(method, a):
    post = posterior(CASES[0] | {"gamma_prior": {"shape": (a, a), "scale": (a, a)}}, method)
    for _ in range(2):
        with pytest.warns(jc.ApproximationWarning, match=r"linex\(-0.6\) estimate of scale .*tail_ruled"):
            post.estimate(jc.Linex(-0.6))
    assert "Not to be trusted" in post.summary(losses=jc.Linex(-0.6))


@pytest.mark.parametrize("method", METHODS[:3])
def test_a_prior_with_a_light_tail_makes_it_finite(method):
    post = posterior(CASES[0] | {"gamma_prior": {"shape": (2, 1), "scale": (56, 2)}}, method)
    assert post.estimate(jc.Linex(-0.1))["scale"] > post.estimate()["scale"]


def test_the_cross_check_passes_and_fails():
    prior = {name: jc.gamma_prior(*pair) for name, pair in CASES[0]["gamma_prior"].items()}
    check = jc.cross_check(wide(data("cosmesis")), prior=prior)
    assert check.agrees and len(check.rows) == 8 and "The two agree" in check.summary()
    assert check.nuts.diagnostics["r_hat"] < 1.01 and check.nuts.diagnostics["divergences"] == 0
    wrong = CASES[0] | {"gamma_prior": {"shape": (4, 3), "scale": (0, 0)}}
    for sides in [(posterior(wrong, "importance"), check.nuts), (check.importance, posterior(wrong, "nuts"))]:
        assert not type(check)(*sides).agrees
        assert "the mean of shape differs" in type(check)(*sides).verdict
    assert len(check.plot().figure.axes) == 2


@pytest.mark.parametrize("method", ["importance", "nuts"])
def test_arviz_reads_the_draws(method):
    import arviz

    post = posterior(CASES[0], method)
    table = arviz.summary(post.to_arviz(), round_to="none")
    assert table["mean"]["shape"] == pytest.approx(CASES[0]["exact"]["shape"]["mean"], abs=0.025)
    if method == "nuts":
        assert post.diagnostics["ess"] == pytest.approx(table["ess_bulk"].min(), rel=0.15)


@pytest.mark.parametrize("method", METHODS[:3])
def test_no_failures_need_a_proper_prior(method):
    sample = wide(jc.Sample([2.0], [np.inf], [10]))
    rng = np.random.default_rng(0)
    shape, scale = rng.gamma(20, 1 / 10, 10**6), rng.gamma(10, 1 / 2, 10**6)
    expected = np.average(scale, weights=np.exp(-10 * (2 / scale) ** shape))
    found = jc.posterior(sample, prior={"shape": (20, 10), "scale": (10, 2)}, method=method).assess()
    assert found.status["scale"] == "ok"
    assert abs(found.value["scale"] - expected) < 4 * np.hypot(found.error["scale"], 0.003)
    with pytest.raises(jc.EstimationError, match="improper"):
        jc.posterior(sample, prior={"shape": (0, 0), "scale": (0, 0)}, method=method)


def test_lindley_names_the_methods_that_give_what_it_cannot():
    with pytest.raises(ValueError, match=r"no HPD intervals.*importance, quadrature and nuts"):
        posterior(CASES[0], "lindley").interval()
    with pytest.raises(jc.EstimationError, match="need no MLE"):
        jc.posterior(wide(jc.Sample([2.0], [np.inf])), prior={"shape": (2, 1), "scale": (2, 1)}, method="lindley")


def test_a_prior_that_overrules_the_data_is_too_much_for_lindley():
    with pytest.warns(jc.ApproximationWarning, match="large_correction"):
        posterior(CASES[0] | {"gamma_prior": {"shape": (100, 100), "scale": (0, 0)}}, "lindley")
