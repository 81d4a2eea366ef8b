"""A group without a plateau, and a mode without failures."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxcensor as jc
from tests.support import REFERENCE

CASES = json.loads((REFERENCE / "fits" / "expected.json").read_text())
ARMS, PUMPS = (jc.read(REFERENCE / "fits" / f"{name}.csv") for name in ("cure_group_zero", "unseen_mode"))
MODES = jc.competing(seal="weibull", bearing="weibull")


def cure_maximum(sample, group, held=None):
    """By SciPy, in the shares themselves: (log shape, log scale, each group's share), and the log-likelihood."""
    t, failed = sample.lower, sample.upper < np.inf

    def deviance(p):
        z, cured = (t / np.exp(p[1])) ** np.exp(p[0]), p[2:][group]
        survival = np.logaddexp(np.log(cured + 1e-300), np.log1p(-cured) - z)
        return -np.where(failed, np.log1p(-cured) + p[0] + np.log(z / t) - z, survival).sum()

    bounds = [(-1, 2), (0, 3), *((held or {}).get(j, (0, 0.99)) for j in range(group.max() + 1))]
    found = optimize.minimize(deviance, [0.4, 1.1, *[0.1] * len(bounds[2:])], method="SLSQP", bounds=bounds, tol=1e-13)
    return found.x, -found.fun


def by_arm(sample):
    return jc.fit(sample, "weibull_cure", formula={"cured": "arm"})


@pytest.mark.filterwarnings("ignore:The maximum lies at an end of a parameter's")
@pytest.mark.parametrize("unit", [1, 1e7])
@pytest.mark.parametrize(("without", "other"), [("control", "drug"), ("drug", "control")])
def test_a_group_without_a_plateau_is_an_edge(without, other, unit):
    wanted, arm = CASES["cure_group_zero"]["expected"], np.where(ARMS.covariates["arm"] == "control", without, other)
    with pytest.warns(jc.ApproximationWarning, match=f"cured = 0 where arm = '{without}'"):
        fit = by_arm(jc.Sample(ARMS.lower * unit, ARMS.upper * unit, covariates={"arm": arm}))
    shares = fit.survival(1e3 * unit, covariates={"arm": [without, other]}).value
    assert (fit.status, len(fit.notes)) == ("edge", 1)
    assert fit.loglik + 29 * np.log(unit) == pytest.approx(wanted["loglik"], abs=1e-8)
    assert [fit.params["shape"], fit.params["scale"] / unit] == pytest.approx([wanted["shape"], wanted["scale"]])
    assert shares == pytest.approx([0, wanted["cured"]["drug"]])
    assert fit.params["cured:arm[T.drug]"] == (np.inf if other == "drug" else -np.inf)
    assert np.isnan(fit.stderr["cured:arm[T.drug]"])


@pytest.mark.filterwarnings("ignore:The maximum lies at an end")
def test_such_a_fit_has_the_errors_and_the_profile_of_the_shares_themselves():
    fit, group = by_arm(ARMS), (ARMS.covariates["arm"] == "drug").to_numpy(int)
    low, high = fit.interval(method="profile")["cured"]
    assert low == 0
    assert 2 * (fit.loglik - cure_maximum(ARMS, group, {0: (high, high)})[1]) == pytest.approx(stats.chi2.ppf(0.95, 1))

    def loglik(shape, scale, cured):
        curve, cured = stats.weibull_min(shape, scale=scale), cured * group
        rows = (1 - cured) * curve.pdf(ARMS.lower), cured + (1 - cured) * curve.sf(ARMS.lower)
        return np.log(np.where(ARMS.upper < np.inf, *rows)).sum()

    top, steps = np.array([fit.params["shape"], fit.params["scale"], 0.53138126]), 1e-4 * np.eye(3)
    corners = [(a, b) for a in (1, -1) for b in (1, -1)]
    hessian = [[sum(a * b * loglik(*top + a * x + b * y) for a, b in corners) / 4e-8 for x in steps] for y in steps]
    assert fit.cov[:2, :2] == pytest.approx(-np.linalg.inv(hessian)[:2, :2], rel=1e-4)


@pytest.mark.filterwarnings("ignore:The maximum lies at an end")
@settings(max_examples=12)
@given(st.integers(0, 1000), st.lists(st.sampled_from([0, 0.05, 0.4]), min_size=3, max_size=3))
def test_any_of_three_groups_may_be_at_the_edge(seed, shares):
    random, group = np.random.default_rng(seed), np.arange(60) % 3
    t = np.where(random.random(60) < np.array(shares)[group], np.inf, 3 * random.weibull(1.5, 60))
    end = random.uniform(2, 12, 60)
    sample = jc.Sample.right_censored(np.minimum(t, end), t < end, covariates={"arm": np.array(list("abc"))[group]})
    fit, (best, loglik) = by_arm(sample), cure_maximum(sample, group)
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    assert fit.survival(1e3, covariates={"arm": list("abc")}).value == pytest.approx(best[2:], abs=1e-4)
    assert fit.status == ("edge" if best[2:].min() < 1e-7 else "ok")


@pytest.mark.filterwarnings("ignore:The maximum lies at an end")
@pytest.mark.parametrize(("arm", "words"), [("control", "cured goes to 1 and .* falls"), ("drug", r"drug\] grows")])
def test_a_group_that_is_all_cured_is_named(arm, words):
    drug = (ARMS.covariates["arm"] == "drug").to_numpy()
    arms = np.where(drug, {"control": "drug", "drug": "control"}[arm], arm)
    sample = jc.Sample(ARMS.lower, np.where(drug, ARMS.upper, np.inf), covariates={"arm": arms})
    with pytest.raises(jc.EstimationError, match=f"{words} without limit, so that cured goes to 1 where arm = '{arm}'"):
        by_arm(sample)


@pytest.mark.filterwarnings("ignore:The maximum lies at an end")
@pytest.mark.parametrize("unknown", [0, 1])
def test_a_mode_without_failures_has_no_incidence(unknown):
    wanted, cause = CASES["unseen_mode"]["expected"], np.where(PUMPS.upper < np.inf, "seal", None)
    cause[:unknown] = None
    with pytest.warns(jc.ApproximationWarning, match="mode bearing, so it is given no hazard"):
        fit = jc.fit(jc.Sample(PUMPS.lower, PUMPS.upper, cause=cause), MODES)
    assert (fit.status, fit.params["scale_bearing"]) == ("edge", np.inf)
    assert [fit.params["shape_seal"], fit.params["scale_seal"]] == pytest.approx([wanted["shape"], wanted["scale"]])
    assert fit.survival(1000).value == pytest.approx(wanted["survival"])
    assert fit.incidence(1000, "bearing").value == pytest.approx(0, abs=1e-15)


def test_each_sample_of_a_batch_may_lack_other_modes():
    t = np.tile(np.arange(1.0, 7), (4, 1))
    cause = np.array([[1, 2, 3, 1, 2, 3], [1, 1, 1, 1, 2, 2], [3] * 6, [2, 3, 3, 3, 3, 3]])
    fit = jc.fit(jc.Sample(t, t, cause=cause), jc.competing(*["exponential"] * 3))
    assert list(fit.status) == ["ok", "edge", "edge", "edge"]
    for mode in (1, 2, 3):
        with np.errstate(divide="ignore"):
            assert fit.params[f"scale{mode}"] == pytest.approx(21 / (cause == mode).sum(1))


def test_a_mode_that_cannot_lose_its_hazard_is_refused_by_name():
    with pytest.raises(jc.EstimationError, match="of the mode bearing") as caught:
        jc.fit(PUMPS, jc.competing(seal="exponential", bearing="weibull"), fixed={"scale_bearing": 900})
    assert caught.value.status == "unseen_mode"


def test_a_posterior_says_which_mode_rests_on_the_default_prior():
    with pytest.raises(jc.ApproximationWarning, match=r"mode bearing, so .* the default prior"):
        jc.posterior(PUMPS, MODES)


def test_a_mode_that_is_never_named_is_estimated_from_the_failures_of_unknown_cause():
    random = np.random.default_rng(19)
    seal, bearing = random.exponential(3, 40), 2 * random.weibull(6, 40)
    t, named = np.minimum(seal, bearing), seal < bearing

    def deviance(p):
        modes = [stats.weibull_min(shape, scale=scale) for shape, scale in np.exp(p).reshape(2, 2)]
        first, second = (np.exp(mode.logpdf(t) - mode.logsf(t)) for mode in modes)
        return -(np.log(first + second * ~named) + sum(mode.logsf(t) for mode in modes)).sum()

    with pytest.warns(jc.ApproximationWarning, match=r"mode bearing\. Its estimates rest on those of unknown cause"):
        fit = jc.fit(jc.Sample(t, t, cause=np.where(named, "seal", None)), MODES)
    assert fit.loglik == pytest.approx(-optimize.minimize(deviance, np.log([1, 3, 6, 2])).fun, abs=1e-6)
