"""One suite for every family. Each compiles one program for its curve and one for its fit."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxcensor as jc
from jaxcensor import engine
from jaxcensor.families import CATALOGUE, resolve
from jaxcensor.families.curves.curve import Curve
from tests.families import oracles
from tests.families.common import ROWS, jet, uniform
from tests.support import data, reference

# The first values are the truth of the simulations. The others probe awkward corners.
VALUES = {
    "exponential": [(2.5,)],
    "weibull": [(1.7, 3.0), (0.2, 1e-4)],
    "weibull_rate": [(1.5, 0.4), (8.0, 1e-9)],
    "lognormal": [(0.7, 0.8), (-9.0, 0.05)],
    "loglogistic": [(2.5, 3.0), (0.6, 1e5)],
    "gamma": [(2.6, 1.5), (0.05, 1e3), (300.0, 0.01)],
    "generalized_gamma": [(0.5, 0.6, 0.5), (1.0, 0.4, -0.8), (-2.0, 0.5, -3.0), (0.0, 2.0, 4.0), (3.0, 1.0, 0.1)],
    "rayleigh": [(4.0,)],
    "gompertz": [(0.3, 0.1), (-0.2, 1.5), (0.0, 2.0), (2.0, 1e-8)],
    "generalized_exponential": [(2.5, 1.5), (0.1, 40.0), (1e4, 1.0)],
    "exponentiated_weibull": [(1.5, 2.0, 2.0), (4.0, 10.0, 0.1), (0.4, 0.01, 50.0)],
    "frechet": [(2.5, 3.0), (0.5, 1e-3)],
    "burr12": [(2.0, 3.0, 1.5), (9.0, 1.0, 0.05), (0.7, 1e4, 200.0)],
    "lomax": [(1.8, 3.0), (0.3, 1.0), (1e5, 1e5)],
    "inverse_gaussian": [(2.0, 5.0), (1.0, 1e-3), (1.0, 1e4)],
    "birnbaum_saunders": [(0.6, 3.0), (5.0, 1.0), (0.02, 1e3)],
    "weibull_cure": [(1.7, 3.0, 0.3), (0.8, 1.0, 1e-9), (2.0, 1.0, 0.999)],
}
# From F = 1e-26 to S = 1e-289.
LEVELS = np.array([-60.0, -8.0, -1.0, 0.0, 2.0, 6.5])
POINTS = 128
every_family = pytest.mark.parametrize("name", VALUES)


def _kernel(points, directions, levels, family):
    def both(x):
        return jnp.stack([family.log_cumhaz(x[0], list(x[1:])), family.log_pdf(x[0], list(x[1:]))])

    def one(x, direction, level):
        time = Curve(family, list(x[1:])).log_time(level)
        return {"jets": jet(both, x, direction), "time": time}

    found = jax.vmap(one)(points, directions, levels)
    return found | {"mean": jnp.exp(Curve(family, list(points[0, 1:])).log_mean())}


def evaluate(name, values, y=0.0, direction=0.0, level=0.0):
    """At each point, the jets of log H and of the log density, and the log time at which log H is `level`."""
    family = resolve(name)
    u = [c.unconstrained(np.float64(v)) for c, v in zip(family.parameters.values(), values, strict=True)]
    size = max(np.size(y), np.size(level))
    points = np.column_stack([np.resize(y, POINTS), np.tile(u, (POINTS, 1))])
    found = engine.call(_kernel, points, np.resize(direction, points.shape), np.resize(level, POINTS), family=family)
    return {"points": points[:size], "jets": found["jets"][:size], "time": found["time"][:size], "mean": found["mean"]}


def test_the_suite_covers_the_catalogue():
    """Those with a threshold have a suite of their own."""
    assert set(VALUES) == {*CATALOGUE, "weibull_cure"} - {"weibull3", "lognormal3", "pareto"}
    assert all(resolve(name).doc.startswith(("S(t) = ", "log T = ")) for name in VALUES)


@pytest.mark.core
@every_family
def test_values_agree_with_scipy(name):
    values, p = VALUES[name][0], np.array([1e-6, 0.01, 0.3, 0.5, 0.69])
    law = oracles.SCIPY[name](*values)
    t = law.ppf(p)
    found = evaluate(name, values, y=np.log(t), level=np.log(-np.log1p(-p)))
    np.testing.assert_allclose(np.exp(-np.exp(found["jets"][:, 0, 0])), law.sf(t), rtol=1e-12)
    np.testing.assert_allclose(found["jets"][:, 1, 0] - np.log(t), law.logpdf(t), rtol=1e-11)
    np.testing.assert_allclose(np.exp(found["time"]), t, rtol=1e-9)
    np.testing.assert_allclose(found["mean"], law.mean(), rtol=1e-8)


@pytest.mark.parametrize(("name", "values"), [(name, v) for name, sets in VALUES.items() for v in sets], ids=str)
def test_derivatives_and_pieces_agree_with_mpmath_in_both_tails(name, values):
    """The oracle knows the curve alone, so this also holds the density and the quantile to their definitions."""
    family = resolve(name)
    times = evaluate(name, values, level=LEVELS)["time"]
    reached = abs(times) < 700
    assert not np.isnan(times).any()
    assert reached.sum() >= 2
    y, levels = np.repeat(times[reached], 2), np.repeat(LEVELS[reached], 2)
    directions = np.random.default_rng(1).uniform(-1, 1, (len(y), 1 + len(values)))
    found = evaluate(name, values, y=y, direction=directions)
    for point, direction, jets, level in zip(found["points"], directions, found["jets"], levels, strict=True):
        for got, oracle in zip(jets, (oracles.log_cumhaz, oracles.log_pdf), strict=True):
            wanted = oracles.along(partial(oracle, family), point, direction, 1e-14)
            scale = np.maximum.accumulate(np.maximum(1, abs(wanted)))
            assert (abs(got - wanted) <= [1e-12, 1e-11, 1e-10, 1e-9] * scale).all(), (level, got, wanted)
        assert jets[0, 0] == pytest.approx(level, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("generalized_gamma", (1.0, 0.4, -0.8)),
        ("generalized_gamma", (0.0, 2.0, 4.0)),
        ("generalized_gamma", (0.3, 0.09, 0.1)),
        ("burr12", (0.7, 1e4, 200.0)),
        ("exponentiated_weibull", (4.0, 10.0, 0.1)),
    ],
    ids=str,
)
def test_means_in_corners(name, values):
    assert evaluate(name, values)["mean"] == pytest.approx(oracles.SCIPY[name](*values).mean(), rel=1e-8)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("generalized_gamma", (0.0, 0.5, -3.0)),
        ("gompertz", (-0.2, 1.5)),
        ("frechet", (0.5, 1.0)),
        ("burr12", (9.0, 1.0, 0.05)),
        ("lomax", (0.3, 1.0)),
    ],
    ids=str,
)
def test_a_mean_that_does_not_exist_is_infinite(name, values):
    assert evaluate(name, values)["mean"] == np.inf


@pytest.mark.parametrize(("q", "name", "values"), [(0, "lognormal", (0.4, 0.5)), (1, "weibull", (2, np.exp(0.4)))])
def test_special_cases_of_the_generalized_gamma(q, name, values):
    y = np.linspace(-12, 9, 43)
    general, special = evaluate("generalized_gamma", (0.4, 0.5, q), y), evaluate(name, values, y)
    np.testing.assert_allclose(general["jets"][..., 0], special["jets"][..., 0], rtol=1e-12, atol=1e-13)
    assert general["mean"] == pytest.approx(special["mean"], rel=1e-12)


@every_family
@settings(max_examples=10)
@given(shifts=st.lists(st.floats(-3, 3), min_size=3, max_size=3))
def test_the_curve_is_a_distribution_at_any_parameters(name, shifts):
    pairs = zip(resolve(name).parameters.values(), VALUES[name][0], shifts, strict=False)
    values = [c.natural(c.unconstrained(np.float64(v)) + shift) for c, v, shift in pairs]
    y = np.linspace(-40, 40, POINTS)
    jets = evaluate(name, values, y, direction=np.eye(1 + len(values))[0])["jets"]
    assert not np.isnan(jets[:, 0, 0]).any()
    assert not np.isnan(jets[jets[:, 0, 0] < np.inf, 1, 0]).any()
    # A level of -1e260 has no digit as small as 1e-13, so it may fall by its last one.
    assert (jets[1:, 0, 0] * (1 - 4e-16 * (jets[1:, 0, 0] < 0)) >= jets[:-1, 0, 0] - 1e-13).all()
    assert np.isfinite(jets[abs(jets[:, 0, 0]) < 30, 0]).all()


@cache
def lifetimes(name):
    """Draws by inversion, which is how simulations make them."""
    levels = np.log(np.random.default_rng(7).exponential(size=(120, POINTS)))
    return np.exp(np.concatenate([evaluate(name, VALUES[name][0], level=level)["time"] for level in levels]))


@every_family
def test_draws_follow_the_distribution(name):
    law, t = oracles.SCIPY[name](*VALUES[name][0]), lifetimes(name)
    failing = law.cdf(np.inf)
    assert stats.binomtest(int(np.isfinite(t).sum()), len(t), failing).pvalue > 1e-3
    assert stats.kstest(law.cdf(t[np.isfinite(t)]) / failing, "uniform").pvalue > 1e-3


@cache
def censored(name):
    """A few exact times, and fifteen thousand seen only between inspections or still running."""
    t = lifetimes(name)
    finite = t[np.isfinite(t)]
    edges = np.concatenate([[0], np.quantile(finite, np.linspace(0.02, 0.97, 40)), [np.inf]])
    few, counts = t[: ROWS - 41], np.histogram(np.minimum(t[ROWS - 41 :], 1e300), edges)[0]
    lower, upper = np.minimum(few, edges[-2]), np.where(few > edges[-2], np.inf, few)
    return jc.Sample(np.r_[lower, edges[:-1]], np.r_[upper, edges[1:]], np.r_[np.ones(len(few)), counts])


def scipy_loglik(name, values, sample):
    law, exact = oracles.SCIPY[name](*values), sample.lower == sample.upper
    lower, upper = sample.lower[~exact], sample.upper[~exact]
    mass = np.where(lower == 0, law.cdf(upper), law.sf(lower) - np.where(upper < np.inf, law.sf(upper), 0))
    return sample.count[exact] @ law.logpdf(sample.lower[exact]) + sample.count[~exact] @ np.log(mass)


@every_family
def test_the_parameters_are_recovered_from_censored_data(name):
    fit = jc.fit(censored(name), name)
    estimate, truth = np.array(list(fit.params.values())), np.array(VALUES[name][0])
    errors = np.array(list(fit.stderr.values()))
    assert (abs(estimate - truth) < 3.5 * errors).all()
    assert (errors < 0.15 * abs(truth)).all()
    assert fit.loglik == pytest.approx(scipy_loglik(name, estimate, censored(name)), rel=1e-11)


@every_family
@pytest.mark.parametrize("unit", [1e-9, 3e11])
def test_the_fit_is_the_same_in_any_time_unit(name, unit):
    sample = censored(name)
    fit, other = jc.fit(sample, name), jc.fit(uniform(sample, unit), name)
    assert other.loglik + sample.kinds()["exact"] * np.log(unit) == pytest.approx(fit.loglik, abs=1e-6)
    t = np.quantile(sample.lower, [0.1, 0.5, 0.9])
    laws = [oracles.SCIPY[name](*f.params.values()) for f in (fit, other)]
    np.testing.assert_allclose(laws[1].sf(t * unit), laws[0].sf(t), rtol=1e-7)


@every_family
def test_an_independent_optimiser_finds_nothing_higher(name):
    sample, constraints = uniform(data("cosmesis"), 0.1)[:48], resolve(name).parameters.values()

    def loss(u):
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                -scipy_loglik(name, [c.natural(x) for c, x in zip(constraints, u, strict=True)], sample),
                nan=1e300,
                posinf=1e300,
            )

    start = [c.unconstrained(np.float64(v)) for c, v in zip(constraints, VALUES[name][0], strict=True)]
    found = optimize.minimize(loss, start, method="Nelder-Mead", options={"fatol": 1e-7, "xatol": 1e-3, "maxfev": 450})
    if name == "lomax":
        # Its supremum is its limit, the exponential.
        assert -found.fun == pytest.approx(reference("mle")["cosmesis"]["exponential"]["loglik"], abs=1e-4)
    else:
        assert -1e-9 < jc.fit(uniform(sample), name).loglik + found.fun < 1e-4


REFERENCE = [(d, f) for d, fits in reference("mle").items() for f in ("gamma", "generalized_exponential") if f in fits]


@pytest.mark.parametrize(("dataset", "name"), REFERENCE)
def test_reference_fits(dataset, name):
    wanted, sample = reference("mle")[dataset][name], data(dataset)
    fit = jc.fit(sample if sample.truncated else uniform(sample), name)
    assert fit.params == pytest.approx(wanted["params"], rel=1e-6)
    assert fit.stderr == pytest.approx(wanted["stderr"], rel=1e-5)
    assert fit.loglik == pytest.approx(wanted["loglik"], abs=1e-8)


def _exact(t):
    return uniform(jc.Sample(t, t))


_P = (np.arange(60) + 0.5) / 60


@pytest.mark.parametrize(
    ("name", "sample"),
    [
        pytest.param("lomax", _exact(stats.weibull_min.ppf(_P, 2)), id="lomax on a light tail"),
        pytest.param("burr12", _exact(_P), id="burr12 on a bounded range"),
        pytest.param("burr12", _exact(1 / _P), id="burr12 on a Pareto law"),
        pytest.param("generalized_gamma", _exact(_P), id="generalized gamma on a bounded range"),
        pytest.param("generalized_gamma", _exact(1 / _P), id="generalized gamma on a Pareto law"),
        pytest.param("exponentiated_weibull", _exact(_P), id="exponentiated Weibull on a bounded range"),
        pytest.param("exponentiated_weibull", _exact(1 / _P), id="exponentiated Weibull on a Pareto law"),
        pytest.param(
            "inverse_gaussian",
            uniform(jc.Sample.right_censored([1, 2, 3, 50], [1, 1, 1, 0], [1, 1, 1, 20])),
            id="inverse Gaussian with a plateau",
        ),
    ],
)
def test_a_maximum_on_the_boundary_is_named(name, sample):
    with pytest.raises(jc.EstimationError) as caught:
        jc.fit(sample, name)
    assert caught.value.status == "boundary"


@every_family
def test_no_estimate_without_a_failure(name):
    with pytest.raises(jc.EstimationError) as caught:
        jc.fit(uniform(jc.Sample.right_censored([1, 2, 3], [0, 0, 0])), name)
    assert caught.value.status == "all_right_censored"
