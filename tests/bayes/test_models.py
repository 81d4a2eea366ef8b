"""The default prior, fixed parameters, and models with more than two."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcensor as jc
from tests.classical.oracle import loglik
from tests.support import data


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
def test_a_lognormal_regression_has_the_normal_linear_posterior(method):
    rng = np.random.default_rng(0)
    x = rng.normal(50, 10, 60)
    y = 1 + 0.02 * x + rng.normal(0, 0.5, 60)
    sample = jc.Sample(np.exp(y), np.exp(y), covariates=pd.DataFrame({"age": x}))
    (intercept, slope), (squares,), *_ = np.linalg.lstsq(np.column_stack([np.ones(60), x]), y)
    sdlog = stats.invgamma(29, scale=squares / 2).expect(np.sqrt)
    found = jc.posterior(sample, "lognormal", {"sdlog": (0, 0)}, method, formula="age").assess()
    for name, exact in {"Intercept": intercept, "age": slope, "sdlog": sdlog}.items():
        assert found.status[name] == "ok"
        assert abs(found.value[name] - exact) < (1e-3 if method == "quadrature" else 0.06) * found.sd[name]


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
