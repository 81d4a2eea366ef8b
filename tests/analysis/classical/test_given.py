"""Survival, quantiles and the mean given an age, and the restricted mean, against SciPy."""

import json
from itertools import pairwise

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcensor as jc
from jaxcensor.cli import main
from jaxcensor.families import resolve
from jaxcensor.families.curves.curve import Curve

TIMES = np.random.default_rng(0).exponential(2, 30)
SAMPLE = jc.Sample(TIMES, TIMES)


@jc.family(a=jc.positive, support=(0, 1), returns="cdf")
def power(t, a):
    return t**a


LAWS = {
    "weibull": ([8.0, 2.0], lambda k, s: stats.weibull_min(k, scale=s).sf, []),
    "loglogistic": ([1.5, 2.0], lambda k, s: lambda t: 1 / (1 + (t / s) ** k), []),
    "weibull3": ([0.8, 2.0, 1.0], lambda k, s, g: stats.weibull_min(k, g, s).sf, [2]),
    "weibull_cure": ([1.5, 2.0, 0.3], lambda k, s, c: lambda t: c + (1 - c) * stats.weibull_min(k, scale=s).sf(t), []),
    power: ([2.0], lambda a: stats.powerlaw(a).sf, []),
}


@pytest.mark.parametrize("name", LAWS, ids=str)
def test_the_time_left_and_its_gradient(name):
    family, (truth, law, corners) = resolve(name), LAWS[name]
    ranges = list(family.parameters.values())
    u = np.array([c.unconstrained(np.float64(x)) for c, x in zip(ranges, truth, strict=True)])

    def expected(u, age, limit):
        params = [c.natural(x) for c, x in zip(ranges, u, strict=True)]
        sf, cuts = law(*params), np.unique(np.clip([0, 1, 2, 4, 30, np.inf, *(params[i] for i in corners)], age, limit))
        return np.log(sum(integrate.quad(sf, a, b, epsabs=0, epsrel=1e-11)[0] for a, b in pairwise(cuts)) / sf(age))

    with jax.enable_x64():
        found = jax.jit(jax.jacfwd(lambda u, *at: (Curve(family, u).log_time_left(*at),) * 2, has_aux=True))
        for age, limit in [(0.0, np.inf), (0.0, 0.4), (0.5, 0.9), (0.5, 1e3), (2.2, 3.0), (2.2, np.inf)]:
            slope, value = found(u, np.float64(age), np.float64(limit))
            if name is power and age > 1:
                assert np.isnan(value)
            elif name == "weibull_cure" and limit == np.inf:
                assert value == np.inf
            else:
                assert value == pytest.approx(expected(u, age, limit), abs=1e-8)
                change = expected(u + 1e-5, age, limit) - expected(u - 1e-5, age, limit)
                assert slope.sum() == pytest.approx(change / 2e-5, abs=1e-5)


def test_a_weibulls_values_broadcast():
    fit, ages = jc.fit(SAMPLE), np.array([[0], [1.5]])
    law = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"])
    np.testing.assert_allclose(fit.survival([1, 4], given=ages).value, np.minimum(law.sf([1, 4]) / law.sf(ages), 1))
    np.testing.assert_allclose(fit.quantile([0.1, 0.5], given=ages).value, law.isf([0.9, 0.5] * law.sf(ages)))
    assert fit.quantile(0, given=3) == (3, 3, 3) and fit.survival(1, given=3) == (1, 1, 1)
    assert fit.quantile(0.5, given=3, side="upper").low == 3


@pytest.mark.parametrize("method", ["wald", "profile", "rstar", "bca"])
def test_the_exponential_has_no_memory(method):
    fit = jc.fit(SAMPLE, "exponential")
    scale = np.array([fit.params["scale"], *fit.interval(method=method)["scale"]])
    np.testing.assert_allclose(fit.quantile(0.5, given=3, method=method), 3 + np.log(2) * scale, rtol=1e-4)
    if method in ("wald", "profile"):
        np.testing.assert_allclose(fit.survival(4, given=3, method=method), np.exp(-1 / scale), rtol=1e-4)
    if method == "profile":
        np.testing.assert_allclose(
            fit.mean(given=3, up_to=5, method=method), 3 - scale * np.expm1(-2 / scale), rtol=1e-4
        )


def test_a_posterior():
    post = jc.posterior(SAMPLE, "exponential", method="quadrature")
    assert post.survival(4, given=3).value == pytest.approx((1 + 1 / TIMES.sum()) ** -30, rel=1e-6)
    assert post.mean(given=3).value == pytest.approx(3 + TIMES.sum() / 29, rel=1e-6)


def test_a_study():
    estimands = ["scale", "median(given=3)", "mean(given=1, up_to=2)"]
    study = jc.Study("exponential", {"scale": 2}, [20], [jc.designs.Complete()], ["mle"], 100, estimands=estimands)
    kept = study.run(keep=True).replications()
    scale, median, mean = (kept[kept.estimand == name].estimate.to_numpy() for name in estimands)
    np.testing.assert_allclose([median, mean], [3 + np.log(2) * scale, 1 - scale * np.expm1(-1 / scale)])


@pytest.mark.parametrize(
    ("estimand", "message"),
    [
        ("survival(1, given=2)", "counts from new"),
        ("mean(given=2, up_to=1)", "above the age 2"),
        ("median(up_to=1)", "take given="),
        ("mean(given=-1)", "given is an age"),
    ],
)
def test_bad_questions(estimand, message):
    with pytest.raises(ValueError, match=message):
        jc.Study("exponential", {"scale": 2}, [20], [jc.designs.Complete()], ["mle"], estimands=[estimand]).run()


def test_an_age_that_no_unit_reaches():
    with pytest.raises(ValueError, match=r"survival\(3, given=2\) has no value"):
        jc.fit(jc.Sample(TIMES / 99, TIMES / 99), power).survival(3, given=2)


def test_the_command(capsys):
    line = ["fit", "--example", "leukaemia", "--family", "exponential", "--given", "10", "--quantile", "0.5"]
    assert main(line) == 0 and "quantile(0.5, given=10)" in capsys.readouterr().out
    assert main([*line, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["predictions"][0]["value"] == pytest.approx(10 + np.log(2) * report["params"]["scale"])
