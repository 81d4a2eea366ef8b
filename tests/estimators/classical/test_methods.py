import numpy as np
import optax
import pytest
from scipy import integrate, optimize, stats

import jaxcensor as jc
from tests.estimators.oracle import loglik, row_logliks, wide
from tests.support import data, reference

INF = np.inf


@pytest.mark.parametrize("name", ["cosmesis", "leukaemia", "cracks", "turbine"])
@pytest.mark.parametrize("far", [False, True])
def test_em_climbs_to_the_mle(name, far):
    expected = reference("mle")[name]["weibull"]
    start = {k: v * (0.3 if far else 1.3) for k, v in expected["params"].items()}
    fit = jc.fit(wide(data(name)), method="em", start=start)
    assert fit.params == pytest.approx(expected["params"], rel=1e-5)
    assert fit.stderr == pytest.approx(expected["stderr"], rel=1e-4)
    assert (np.diff(fit.trace) >= 0).all() and fit.steps > 2
    assert fit.trace[0] == pytest.approx(loglik(data(name), start["shape"], np.log(start["scale"])))
    assert fit.trace[-1] == pytest.approx(expected["loglik"], abs=1e-7)


@pytest.mark.core
def test_an_em_round_maximises_the_expected_log_density():
    sample, start = wide(jc.Sample([0, 1, 2, 3], [1, 1, 5, INF])), {"shape": 0.8, "scale": 4.0}
    old = stats.weibull_min(0.8, scale=4)
    share = (np.arange(20_000) + 0.5) / 20_000
    times = [old.isf(old.sf(a) - share * (old.sf(a) - old.sf(b))) for a, b in [(0, 1), (1, 1), (2, 5), (3, INF)]]
    shape, _, scale = stats.weibull_min.fit(np.concatenate(times), floc=0)
    trace = jc.fit(sample, method="em", start=start).trace
    assert trace[1] == pytest.approx(loglik(sample, shape, np.log(scale)), abs=1e-4)


@pytest.mark.core
def test_mean_imputation_is_the_published_fixed_point_and_says_that_it_is_biased():
    sample = data("cosmesis")
    fit = jc.fit(sample, method="mean_imputation")
    curve = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"])
    z = np.array(
        [
            integrate.quad(lambda t: t * curve.pdf(t), a, b)[0] / (curve.sf(a) - curve.sf(b))
            for a, b in zip(sample.lower, sample.upper, strict=True)
        ]
    )
    shape = optimize.brentq(lambda k: 1 / k - z**k @ np.log(z) / (z**k).sum() + np.log(z).mean(), 0.1, 20)
    assert fit.params == pytest.approx({"shape": shape, "scale": (z**shape).mean() ** (1 / shape)}, rel=1e-5)
    assert "biased" in fit.summary()


@pytest.mark.core
def test_newton_raphson_reports_its_failures():
    fit = jc.fit(data("cosmesis"), method="newton_raphson", start={"shape": 1.8, "scale": 26})
    assert fit.params == pytest.approx(reference("mle")["cosmesis"]["weibull"]["params"], rel=1e-6)
    with pytest.raises(jc.EstimationError, match="The MLE exists"):
        jc.fit(data("cosmesis"), method="newton_raphson", start={"shape": 9, "scale": 200})


@pytest.mark.core
def test_the_bias_correction_is_cox_and_snells_by_finite_differences():
    sample = data("cosmesis")
    at = reference("mle")["cosmesis"]["weibull"]
    peak, cov = np.array(list(at["params"].values())), np.array(at["cov"])

    def differenced(f):
        return lambda p: np.array([(f(p + h) - f(p - h)) / (2 * h.sum()) for h in np.diag(1e-3 * peak)])

    first = differenced(lambda p: row_logliks(sample, p[0], np.log(p[1])))
    second = differenced(first)
    bracket = np.einsum("sti,ui->stu", second(peak), first(peak)) + differenced(second)(peak).sum(-1) / 2
    corrected = peak - np.einsum("rs,tu,stu->r", cov, cov, bracket)
    found = np.array(list(jc.fit(sample, method="bias_corrected").params.values()))
    np.testing.assert_allclose(found - peak, corrected - peak, rtol=1e-3)


def test_the_bias_correction_removes_most_of_the_shapes_bias():
    batch = jc.simulate("weibull_rate", {"shape": 1.5, "rate": 1}, jc.designs.Middle(0.5, 0.75), 20, 10_000)
    plain, corrected = (jc.fit(batch, "weibull_rate", m).params["shape"] - 1.5 for m in ("mle", "bias_corrected"))
    assert abs(corrected.mean()) < 0.3 * plain.mean()
    assert (corrected**2).mean() < (plain**2).mean()


@pytest.mark.parametrize("solver", ["lbfgs", optax.adam(0.05)], ids=["lbfgs", "adam"])
def test_optax_solvers_find_the_mle_and_are_not_fooled(solver):
    fit = jc.fit(data("cosmesis"), solver=solver)
    assert fit.params == pytest.approx(reference("mle")["cosmesis"]["weibull"]["params"], rel=1e-6)
    with pytest.raises(jc.EstimationError, match="one time lies"):
        jc.fit(wide(jc.Sample([1, 2], [3, 4])), solver=solver)


@pytest.mark.core
@pytest.mark.parametrize("method", ["mle", "guo_grouped"])
def test_the_life_test(method):
    fit, expected = jc.fit(data("life_test"), "exponential", method), reference("mle")["life_test"]["exponential"]
    assert fit.params["scale"] == pytest.approx(1927.25, abs=0.005)
    assert fit.stderr == pytest.approx(expected["stderr"], rel=1e-5)


@pytest.mark.core
def test_the_sample_mean():
    fit = jc.fit(jc.Sample([1, 2, 6], [1, 2, 6], [2, 1, 1]), "exponential", "guo_mean")
    assert (fit.params["scale"], fit.stderr["scale"]) == pytest.approx((2.5, 1.25))


@pytest.mark.parametrize("inspection", [3.0, None])
@pytest.mark.parametrize("kind", ["exponential", "uniform"])
def test_the_moment_estimators_are_consistent_with_right_errors(kind, inspection):
    rng, size = np.random.default_rng(0), (400, 4000)
    seen = rng.exponential(3, size) if kind == "exponential" else rng.uniform(0, 3, size)
    batch = jc.Sample.current_status(seen, rng.exponential(2, size) <= seen)
    fit = jc.fit(batch, "exponential", f"guo_{kind}", inspection=inspection)
    scale = fit.params["scale"]
    assert abs(scale.mean() - 2) < 4 * scale.std() / 20 < 0.02
    assert fit.stderr["scale"].mean() == pytest.approx(scale.std(), rel=0.12)


@pytest.mark.core
@pytest.mark.parametrize(
    ("method", "lower", "upper", "message"),
    [
        ("guo_grouped", [0, 1, 3], [1, 3, INF], "gaps are unequal"),
        ("guo_grouped", [2, 2], [INF, INF], "still running"),
        ("guo_exponential", [0, 0], [1, 2], "had failed"),
        ("guo_exponential", [0, 1], [1, 2], "current-status"),
        ("guo_mean", [1, 2], [1, INF], "complete sample"),
    ],
)
def test_guos_forms_refuse_other_data(method, lower, upper, message):
    with pytest.raises(jc.EstimationError, match=message):
        jc.fit(jc.Sample(lower, upper, [1] * len(lower)), "exponential", method)


@pytest.mark.core
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mean_imputation"}, "mean_imputation cannot take left truncation"),
        ({"method": "guo_mean", "family": "exponential"}, "guo_mean cannot take left truncation"),
        ({"method": "em", "solver": "lbfgs"}, "takes no solver"),
        ({"method": "newton"}, "Did you mean 'newton_raphson'"),
    ],
)
def test_a_method_refuses_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(jc.Sample([2, 3, 5], [2, 3, 5], entry=[1, 0, 0]), **options)
