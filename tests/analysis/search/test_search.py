import json
import warnings

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcensor as jc
from jaxcensor.cli import main
from tests.families.common import uniform
from tests.support import REFERENCE

CASES = json.loads((REFERENCE / "fits" / "expected.json").read_text())


def case(name):
    return jc.read(REFERENCE / "fits" / f"{name}.csv"), CASES[name]["family"], CASES[name]["expected"]


@pytest.mark.filterwarnings("ignore::jaxcensor.ApproximationWarning")
@pytest.mark.parametrize("name", ["gompertz_cure_missed", "gompertz_cure_lesser", "threshold"])
def test_the_highest_peak_is_found(name):
    sample, family, wanted = case(name)
    fit = jc.fit(uniform(sample), family)
    assert fit.loglik == pytest.approx(wanted["loglik"], abs=1e-7)
    assert fit.params == pytest.approx(wanted["params"], rel=1e-4)


def test_a_peak_of_an_unbounded_likelihood_says_so():
    sample, family, _ = case("threshold")
    with pytest.warns(jc.ApproximationWarning, match="unbounded.*threshold reaches the first failure"):
        assert jc.fit(uniform(sample), family).status == "local_peak"


@pytest.mark.core
def test_a_limit_is_named_with_its_height():
    sample, family, wanted = case("gengamma_limit")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = jc.compare(uniform(sample), [family])
    said = found.failures.get(family) or str(caught[0].message)
    assert "Q grows without limit" in said and f"{wanted['loglik_supremum']:.3f}" in said


def test_a_maximum_at_an_end_of_the_range_is_an_estimate():
    sample, family, wanted = case("cure_zero")
    with pytest.warns(jc.ApproximationWarning, match="end of the range: cured = 0"):
        fit = jc.fit(sample, family)
    assert (fit.status, fit.params["cured"]) == ("edge", 0)
    assert fit.params == pytest.approx(wanted["params"], rel=1e-6)
    assert fit.loglik == pytest.approx(wanted["loglik"], abs=1e-7)
    assert fit.interval(method="profile")["cured"] == pytest.approx(wanted["cured_profile_95"], abs=1e-6)
    with pytest.warns(jc.ApproximationWarning):
        assert np.isnan(fit.interval()["cured"]).all()


@pytest.mark.parametrize("method", ["exact", "profile"])
def test_without_failures_a_fixed_shape_gives_a_bound(method, capsys):
    sample, _, wanted = case("no_failures")
    options = ["--fixed", "shape=2", "--side", "lower", "--json", *["--interval", "profile"] * (method == "profile")]
    assert main(["fit", str(REFERENCE / "fits" / "no_failures.csv"), *options]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["params"] is None
    assert report["interval"]["ends"]["scale"] == [pytest.approx(wanted[f"scale_lower_95_{method}"]), "inf"]
    with pytest.raises(jc.EstimationError, match=r"scale is above 1164\.157"):
        jc.fit(sample, fixed={"shape": 2})


@pytest.mark.filterwarnings("ignore::jaxcensor.ApproximationWarning")
def test_draws_that_overflow_a_parameter_still_give_the_survival():
    sample, family, wanted = case("bayes_survival")
    found = jc.posterior(sample, family, draws=40_000).survival(500)
    assert found.value == pytest.approx(wanted["posterior_mean_survival"], abs=1.5e-3)


@jc.family(centre=jc.real, returns="cdf")
def log_cauchy(t, centre):
    return 0.5 + jnp.arctan((jnp.log(t) - centre) / 0.1) / jnp.pi


def two_clusters(few, many):
    """A Cauchy likelihood has a peak at each cluster. The larger is the higher, and the far outliers draw the start."""
    y = np.r_[np.linspace(-0.02, 0.02, few), 5 + np.linspace(-0.02, 0.02, many), -40 - 5 * np.arange(3)]
    return uniform(jc.Sample(np.exp(y), np.exp(y)))


def test_a_start_that_leads_to_a_lower_peak_is_honoured_with_a_warning():
    sample = two_clusters(8, 12)
    assert jc.fit(sample, log_cauchy).params["centre"] == pytest.approx(5, abs=0.01)
    with pytest.warns(jc.ApproximationWarning, match="start leads to a lower peak"):
        assert jc.fit(sample, log_cauchy, start={"centre": 0.01}).params["centre"] == pytest.approx(0, abs=0.01)


def test_a_peak_of_nearly_the_same_height_is_reported():
    with pytest.warns(jc.ApproximationWarning, match="another peak of nearly the same height"):
        fit = jc.fit(two_clusters(10, 10), log_cauchy)
    assert sorted(peak.params["centre"] for peak in fit.peaks[:2]) == pytest.approx([0, 5], abs=0.01)


def test_a_batch_warns_of_the_maxima_that_its_local_search_missed():
    one = two_clusters(8, 12)
    batch = jc.Sample(*(np.tile(x, (4, 1)) for x in (one.lower, one.upper, one.count)))
    with pytest.warns(jc.ApproximationWarning, match=r"in 4 of the first 4 replications \(100%\)"):
        jc.fit(batch, log_cauchy, start={"centre": 0.01})
    assert jc.fit(batch, log_cauchy, search="wide").params["centre"] == pytest.approx([5] * 4, abs=0.01)


def test_a_study_warns_of_them_even_when_it_is_resumed(tmp_path):
    one = two_clusters(8, 12)[:23]
    design = jc.designs.Custom(lambda key, t: (one.lower + 0 * t, one.upper + 0 * t))
    estimators = [jc.Classical(start={"centre": 0.01}), jc.Classical(search="wide")]
    study = jc.Study("exponential", {"scale": 1}, 23, design, estimators, 12, fit=log_cauchy, estimands="median")
    for _ in range(2):
        with pytest.warns(jc.ApproximationWarning, match="in 10 of the first 10 replications"):
            summary = study.run(tmp_path, progress=False).summary()
    assert np.log(summary["bias"] + np.log(2)).tolist() == pytest.approx([0, 5], abs=0.01)


@pytest.mark.filterwarnings("ignore::jaxcensor.ApproximationWarning")
def test_a_samples_result_does_not_depend_on_its_neighbours():
    batch = jc.simulate("burr12", {"shape": 2, "scale": 3, "power": 1.5}, jc.designs.TypeI(6), 40, 600)
    order = np.random.default_rng(0).permutation(600)
    fit, other = jc.fit(batch, "burr12"), jc.fit(batch[order], "burr12")
    assert set(fit.status) == {"ok", "boundary"}
    np.testing.assert_array_equal(other.status, fit.status[order])
    np.testing.assert_array_equal(other.params["power"], fit.params["power"][order])


@jc.family(scale=jc.positive, returns="cdf")
def arcsine_exponential(t, scale):
    return jnp.arcsin((1 - jnp.exp(-t / scale)) / 2) * 6 / jnp.pi


@pytest.mark.parametrize("upper", [200, np.inf])
def test_a_row_that_the_formula_cannot_evaluate_is_named(upper):
    t = np.linspace(0.1, 2, 15)
    sample = jc.Sample(np.r_[t, 200], np.r_[t, upper], np.r_[np.full(15, 100), 1])
    with pytest.raises(
        (jc.EstimationError, jc.ApproximationWarning), match=r"(?i)row 1[56].* 200.*without subtracting"
    ):
        jc.fit(sample, arcsine_exponential)
