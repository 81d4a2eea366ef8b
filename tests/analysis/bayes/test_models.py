"""The default prior, fixed parameters, and models with more than two."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxcensor as jc
from tests.estimators.oracle import loglik
from tests.support import data, reference


@pytest.mark.parametrize("family", ["weibull", "weibull_rate"])
def test_the_default_prior_is_printed_and_ignores_the_time_unit(family):
    sample = data("cosmesis")
    shape, log_scale = np.meshgrid(np.exp(np.linspace(-0.5, 1.7, 200)), np.linspace(2.6, 4.4, 200))
    weight = np.exp(loglik(sample, shape, log_scale)) * stats.norm.pdf(np.log(shape), 0, 3)
    # Flat in log rate, which is -shape * log scale.
    expected = np.average(shape, weights=weight * (shape if family == "weibull_rate" else 1))
    for unit in (1, 1e-6):
        post = jc.posterior(jc.Sample(sample.lower * unit, sample.upper * unit), family, method="quadrature")
        assert post.assess().value["shape"] == pytest.approx(expected, rel=1e-5)
    assert "shape ~ lognormal(0, 3) (default)" in post.summary()


def test_a_fixed_shape_gives_the_conjugate_posterior():
    sample = data("leukaemia")
    post = jc.posterior(sample, "weibull_rate", {"rate": (2, 3)}, "quadrature", fixed={"shape": 0.8})
    failures, exposure = (sample.count * np.isfinite(sample.upper)).sum(), sample.count @ sample.lower**0.8
    assert post.estimate() == pytest.approx({"shape": 0.8, "rate": (2 + failures) / (3 + exposure)})


@pytest.mark.parametrize("method", ["importance", "quadrature", "lindley"])
def test_an_exponential_regression_has_each_groups_own_posterior(method):
    group = np.repeat(["a", "b", "c"], 20)
    t = np.random.default_rng(0).exponential(np.repeat([1, 3, 9], 20))
    sample = jc.Sample(t, t, covariates=pd.DataFrame({"group": group}))
    a, b, c = np.log(t.reshape(3, 20).sum(1)) - special.digamma(20)
    found = jc.posterior(sample, "exponential", method=method, formula="group").assess()
    for name, exact in {"Intercept": a, "group[T.b]": b - a, "group[T.c]": c - a}.items():
        assert found.status[name] == "ok"
        assert abs(found.value[name] - exact) < (4 * found.error[name] if method == "importance" else 3e-4)


def test_lindley_is_the_same_for_a_regression_on_the_intercept():
    found = jc.posterior(data("cosmesis"), prior={"shape": (0.0001, 0.0001)}, method="lindley", formula="1")
    expected = reference("bayes")[0]["lindley"]["shape"]["mean"]
    assert found.estimate()["shape"] == pytest.approx(expected, rel=2e-5)


def test_a_regressions_profile_interval_is_that_of_the_likelihood_ratio():
    t = np.random.default_rng(0).exponential(np.repeat([1, 3], 10))
    sample = jc.Sample(t, t, covariates=pd.DataFrame({"x": np.repeat([0.0, 1.0], 10)}))
    first, second = t.reshape(2, 10).mean(1)
    for end in jc.fit(sample, "exponential", formula="x").interval(method="profile")["x"]:
        ratio = second / np.exp(end) / first
        assert 40 * np.log((1 + ratio) / 2) - 20 * np.log(ratio) == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"shap": (1, 1)}}, "Did you mean 'shape'"),
        ({"prior": {"shape": "gama(1, 1)"}}, "Did you mean 'gamma'"),
        ({"prior": {"shape": "uniform(-2, -1)"}}, "has no mass"),
        ({"prior": {"shape": (1, 1)}, "fixed": {"shape": 1}}, "both fixed and given a prior"),
        ({"prior": {"meanlog": (1, 1)}, "family": "lognormal"}, "may be negative"),
        ({"prior": lambda p: p["rate"]}, "In the joint prior"),
        ({"method": "quadrature", "family": "burr12_cure"}, "up to three"),
        ({"method": "mcmc"}, "Unknown method"),
        ({"draws": 5}, "draws must be"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        jc.posterior(data("cosmesis"), **options)


def test_the_diagonal_expansion_says_where_it_depends_on_the_time_unit():
    t = np.random.default_rng(0).weibull(1.5, 200)
    with pytest.warns(jc.ApproximationWarning, match="change with the time unit"):
        shapes = [
            jc.posterior(jc.Sample(x, x), "weibull_rate", None, "lindley_diagonal").estimate()["shape"]
            for x in (t, 100 * t)
        ]
    assert abs(shapes[0] - shapes[1]) > 1e-4
