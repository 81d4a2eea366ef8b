import numpy as np
import pytest
from scipy import stats

import jaxcensor as jc
from tests.support import reference

Z = stats.norm.ppf(0.975)
LAWS = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda meanlog, sdlog: stats.lognorm(sdlog, scale=np.exp(meanlog)),
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
}


@jc.family(shape=jc.positive, scale=jc.positive, returns="cdf")
def own_loglogistic(t, shape, scale):
    return 1 / (1 + (t / scale) ** -shape)


@pytest.mark.parametrize(("family", "name"), [*zip(LAWS, LAWS, strict=True), (own_loglogistic, "loglogistic")])
def test_values_and_bounds_match_scipy_and_finite_differences(family, name):
    expected = reference("mle")["cosmesis"][name]
    at, cov = np.array(list(expected["params"].values())), np.array(expected["cov"])
    fit, t, p = jc.fit(jc.datasets.cosmesis(), family), np.array([0.5, 20, 90]), np.array([1e-6, 0.1, 0.999])
    for got, linked, back in [
        (fit.survival(t), lambda d: np.log(-d.logsf(t)), lambda x: np.exp(-np.exp(x))),
        (fit.hazard(t), lambda d: d.logpdf(t) - d.logsf(t), np.exp),
        (fit.quantile(p), lambda d: np.log(d.ppf(p)), np.exp),
        (fit.mean(), lambda d: np.log([d.mean()]), np.exp),
    ]:
        centre = linked(LAWS[name](*at))
        slopes = np.array(
            [(linked(LAWS[name](*at + h)) - linked(LAWS[name](*at - h))) / 2e-5 for h in 1e-5 * np.eye(2)]
        )
        margin = Z * np.sqrt(np.einsum("it,ij,jt->t", slopes, cov, slopes))
        np.testing.assert_allclose(got.value, back(centre), rtol=1e-8)
        ends = np.sort([back(centre - margin), back(centre + margin)], axis=0)
        np.testing.assert_allclose(np.reshape([got.low, got.high], ends.shape), ends, rtol=1e-5)


def test_the_ends_of_the_range():
    rising = jc.fit(jc.datasets.cosmesis())
    assert tuple(rising.survival(0)) == (1, 1, 1)
    assert tuple(rising.quantile(0)) == (0, 0, 0)
    assert tuple(rising.quantile(1)) == (np.inf,) * 3
    assert tuple(rising.hazard(0)) == (0, 0, 0)
    # The leukaemia shape is below 1, but its interval reaches past 1.
    assert tuple(jc.fit(jc.datasets.leukaemia()).hazard(0)) == (np.inf, 0, np.inf)
    flat = jc.fit(jc.datasets.leukaemia(), "exponential").hazard(0)
    np.testing.assert_allclose(tuple(flat), np.exp(np.array([0, -1, 1]) * Z / 5) / 30.4, rtol=1e-7)


@pytest.mark.parametrize("family", ["loglogistic", own_loglogistic])
def test_a_mean_that_does_not_exist_is_infinite(family):
    times = np.geomspace(1e-3, 1e3, 48)
    fit = jc.fit(jc.Sample(times, times), family)
    assert fit.params["shape"] < 1
    assert tuple(fit.mean()) == (np.inf, 0, np.inf)


@pytest.mark.core
def test_wald_intervals():
    fit = jc.fit(jc.datasets.cosmesis())
    shape, se = 2.0302384313483186, 0.28572072959516276
    assert fit.interval()["shape"] == pytest.approx(shape * np.exp(np.array([-Z, Z]) * se / shape))
    assert fit.interval(method="plain_wald")["shape"] == pytest.approx([shape - Z * se, shape + Z * se])


def test_bad_arguments_are_refused():
    fit = jc.fit(jc.datasets.cosmesis())
    for call in (
        lambda: fit.survival(-1),
        lambda: fit.hazard(np.nan),
        lambda: fit.quantile(10),
        lambda: fit.interval(95),
    ):
        with pytest.raises(ValueError, match="got"):
            call()
