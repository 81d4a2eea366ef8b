import gc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxcensor as jc
from jaxcensor.study.running.job import job_for
from tests.study.oracle import assert_same_table, by_numpy
from tests.support import reference

D = jc.designs


def cell_of(table, row, estimator):
    mine = table[(table.estimator == estimator) & (table.estimand == "shape") & (table.n == row["n"])]
    return mine[mine.design == f"({row['start_rate']}, {row['width_rate']})"].iloc[0]


def test_the_middle_censoring_example_agrees_with_an_independent_simulation():
    table = jc.Study.example("middle_censoring").run().summary()
    assert not table[table.estimator == "mle"].failed.any()
    for estimator in ("mle", "mean_imputation"):
        for row in reference("simulation")[estimator]:
            ours = cell_of(table, row, estimator)
            assert abs(ours.bias - row["bias_shape"]) < 3.5 * np.hypot(ours.bias_mcse, row["mcse"])
            if "mse_shape" in row:
                assert abs(ours.mse - row["mse_shape"]) < 3.5 * ours.mse_mcse * np.sqrt(1 + 1000 / 4000)


def test_bias_coverage_and_share_censored_agree_closely_with_it():
    estimators = ["mle", {"method": "mle", "interval": "plain_wald"}]
    table = jc.Study.example("middle_censoring", replications=8000, estimators=estimators).run().summary()
    for row in reference("simulation")["mle"]:
        ours, plain = cell_of(table, row, "mle"), cell_of(table, row, "mle plain_wald")
        for found, mcse, key in [
            (ours.bias, ours.bias_mcse, "bias_shape"),
            (ours.censored, ours.censored_mcse, "censored"),
            (ours.coverage, ours.coverage_mcse, "cover_logwald"),
            (plain.coverage, plain.coverage_mcse, "cover_wald"),
        ]:
            assert abs(found - row[key]) < 3.5 * mcse * np.sqrt(1 + 0.08), (key, row)


def test_the_corrected_second_scheme_gives_the_printed_biases():
    study = jc.Study.example("middle_censoring_corrected", estimators=["mean_imputation"], estimands=["shape"])
    rows = study.run().summary().query("design == '(1.25, 1.0)'")
    # The paper's figures are from 1,000 replications too.
    assert (abs(rows.bias - [0.2923, 0.2259, 0.1612, 0.1416]) < 3 * np.sqrt(2) * rows.bias_mcse).all()


# Exponential lifetimes under Type I censoring, where every estimator has a closed form in the number of
# failures d and the total time on test. With n = 4 some samples have no failure.


def naive(sample):
    mean = sample.lower.mean()
    return {"scale": (mean, mean / 2, mean / 2, 2 * mean)}


def noisy(sample, key):
    return {"survival(1)": jnp.where(sample.lower[0] < 1, jax.random.uniform(key), jnp.nan)}


def exponential_study(estimators, n=(4, 30), replications=200, **options):
    options = {"estimands": {"scale": "scale", "survival(1)": "survival(1)", "rate": rate}, **options}
    return jc.Study("exponential", {"scale": 2}, list(n), D.TypeI(1.5), estimators, replications, 5, **options)


def rate(params):
    return 1 / params["scale"]


@pytest.fixture(scope="module")
def result():
    methods = ["mle", "em", "bias_corrected", jc.Classical("mle", "profile"), naive, noisy]
    return exponential_study(methods).run(keep=True, chunk=70)


def sufficient(study, cell, count):
    samples = [study.sample(cell, i) for i in range(count)]
    return np.array([(s.kinds()["exact"], s.lower.sum()) for s in samples]).T


def kept(result, cell, estimator, estimand="scale"):
    rows = result.replications()
    return rows[(rows.cell == cell) & (rows.estimator == estimator) & (rows.estimand == estimand)]


def test_estimates_are_those_of_the_rebuilt_samples(result):
    d, total = sufficient(result.study, 0, 200)
    with np.errstate(divide="ignore"):
        scale = np.where(d > 0, total / d, np.nan)
    mle = kept(result, 0, "mle")
    assert list(mle.replication) == list(range(200))
    np.testing.assert_allclose(mle.estimate, scale, rtol=1e-8)
    np.testing.assert_allclose(mle.stderr, scale / np.sqrt(d), rtol=1e-5)
    np.testing.assert_allclose(mle.high, scale * np.exp(1.959964 / np.sqrt(np.maximum(d, 1))), rtol=1e-5)
    np.testing.assert_allclose(kept(result, 0, "em").estimate, scale, rtol=1e-5)
    np.testing.assert_allclose(kept(result, 0, "mle", "rate").stderr, 1 / scale / np.sqrt(d), rtol=1e-5)
    np.testing.assert_allclose(kept(result, 0, "mle", "survival(1)").low, np.exp(-1 / mle.low), rtol=1e-10)
    # A user's function sees exactly n rows, and estimands that it does not name follow from those that it does.
    np.testing.assert_allclose(kept(result, 0, "naive").estimate, total / 4, rtol=1e-14)
    np.testing.assert_allclose(kept(result, 0, "naive", "rate").estimate, 4 / total, rtol=1e-13)


def test_profile_intervals_and_the_bias_correction(result):
    d, total = sufficient(result.study, 1, 200)
    profile = kept(result, 1, "mle profile")
    for end in (profile.low, profile.high):
        deviance = 2 * (d * np.log(end * d / total) + total / end - d)
        np.testing.assert_allclose(deviance, stats.chi2.ppf(0.95, 1), rtol=1e-5)
    bias = result.summary().query("n == 30 and estimand == 'scale'").set_index("estimator").bias
    assert bias["mle"] - bias["bias_corrected"] == pytest.approx(2 * 0.75 * np.exp(-0.75) / 30 / 0.5276**2, rel=0.4)


def test_a_blocks_data_do_not_wait_for_the_garbage_collector(result):
    def samples():
        return sum(type(x) is jc.Sample for x in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = samples()
        result.study.run(chunk=70)
        assert samples() == before
    finally:
        gc.enable()


def test_failures_are_counted_by_cause(result):
    d, _ = sufficient(result.study, 0, 200)
    table = result.summary().query("n == 4").set_index(["estimator", "estimand"])
    row = table.loc["em", "scale"]
    assert 0 < (d == 0).sum() == row.failed == row.failed_all_right_censored == 200 - row.used
    assert row.censored == pytest.approx(1 - d.mean() / 4, rel=1e-12)
    assert row.censored_mcse == pytest.approx(d.std(ddof=1) / 4 / np.sqrt(200), rel=1e-12)
    late = sum(result.sample(0, i).lower[0] >= 1 for i in range(200))
    assert table.loc["noisy"].failed_no_value.to_dict() == {"survival(1)": late}
    assert "rest on the replications that gave an estimate" in repr(result)


def test_measures_agree_with_numpy_on_the_kept_replications(result):
    for _, row in result.summary().query("estimator != 'noisy'").iterrows():
        rows = kept(result, row.cell, row.estimator, row.estimand)
        columns = [rows[name].to_numpy() for name in ("estimate", "stderr", "low", "high")]
        expected = by_numpy(*columns, {"scale": 2, "rate": 0.5, "survival(1)": np.exp(-0.5)}[row.estimand])
        if rows.low.isna().all():
            expected |= {"coverage": np.nan, "coverage_mcse": np.nan}
        for name, value in expected.items():
            assert row[name] == pytest.approx(value, rel=1e-10, nan_ok=True), name


def test_a_cell_does_not_depend_on_the_other_cells_estimators_or_tiles(result):
    alone = exponential_study([noisy, "mle"], n=[4])
    assert job_for(result.study._plan, 0, "float64").size == 30
    assert job_for(alone._plan, 0, "float64").size == 4
    np.testing.assert_array_equal(alone.sample(0, 123).lower, result.sample(0, 123).lower)
    ours = alone.run(chunk=7).summary().set_index(["estimator", "estimand"])
    theirs = result.summary().query("n == 4").set_index(["estimator", "estimand"])
    assert_same_table(ours, theirs.loc[ours.index, ours.columns])


def test_bayes_estimators_give_the_conjugate_answers_and_share_their_posteriors():
    prior = {"scale": "inverse_gamma(3, 4)"}
    estimators = [
        jc.Bayes("quadrature", prior, interval="equal_tailed"),
        jc.Bayes("quadrature", prior, jc.GeneralEntropy(1)),
        jc.Bayes("importance", prior),
        jc.Bayes("lindley", prior),
        jc.Bayes("lindley", prior, jc.Linex(-1)),
    ]
    study = exponential_study(estimators, n=[30], replications=40, estimands="scale", cross_check=2)
    names = [step.kernel.__name__ for step in job_for(study._plan, 0, "float64").steps]
    assert [names.count(name) for name in ("estimate", "survey", "posterior")] == [1, 1, 3]
    result = study.run(keep=True)
    d, total = sufficient(study, 0, 40)
    exact = stats.invgamma(3 + d, scale=4 + total)
    mean = kept(result, 0, "quadrature equal_tailed")
    np.testing.assert_allclose(mean.estimate, exact.mean(), rtol=1e-6)
    np.testing.assert_allclose(mean.stderr, exact.std(), rtol=1e-5)
    np.testing.assert_allclose(mean.high, exact.ppf(0.975), rtol=2e-3)
    np.testing.assert_allclose(kept(result, 0, "quadrature entropy(1)").estimate, (4 + total) / (3 + d), rtol=1e-6)
    drawn = kept(result, 0, "importance")
    assert (abs(drawn.estimate - exact.mean()) < 0.15 * exact.std()).all()
    assert np.mean(exact.cdf(drawn.high) - exact.cdf(drawn.low)) == pytest.approx(0.95, abs=0.01)
    scale = total / d
    np.testing.assert_allclose(kept(result, 0, "lindley").estimate, scale + (4 - 2 * scale) / d, rtol=1e-6)

    # E[exp(scale)] is infinite. Lindley's number is kept, and is counted as doubtful.
    row = result.summary().set_index("estimator").loc["lindley linex(-1)"]
    assert (row.used, row.doubtful) == (40, 40)
    checks = result.cross_checks.set_index("estimator")
    np.testing.assert_allclose(checks.loc["importance"].nuts, exact.mean()[:2], rtol=0.03)
    np.testing.assert_allclose(checks.loc["importance"].estimate, drawn.estimate[:2], rtol=1e-12)
    assert checks.drop("lindley linex(-1)").agrees.tolist() == [True] * 8
    assert checks.loc["lindley linex(-1)"].agrees.isna().all()


def test_the_parametric_bootstrap_draws_from_the_fit():
    estimator = jc.Classical("guo", "bootstrap", parametric=True, resamples=199)
    rows = jc.Study("exponential", {"scale": 2}, 30, None, estimator, 60).run(keep=True).replications()
    pivot = stats.gamma(30, scale=1 / 30)
    assert np.mean(rows.low / rows.estimate) == pytest.approx(pivot.ppf(0.025), abs=0.02)
    assert np.mean(rows.high / rows.estimate) == pytest.approx(pivot.ppf(0.975), abs=0.03)


def test_guo_takes_the_designs_form_and_may_fit_the_wrong_family():
    study = jc.Study("weibull", {"shape": 2, "scale": 1}, 30, D.CurrentStatus(2.0), "guo", 60)
    rows = study.run(keep=True).replications()
    assert set(rows.estimand) == {"median"}
    assert rows.true[0] == pytest.approx(np.log(2) ** 0.5)
    share = study.sample(0, 9).kinds()["left"] / 30
    mean = optimize.brentq(lambda x: 1 - x / 2 * (1 - np.exp(-2 / x)) - share, 0.01, 100)
    assert rows.estimate[9] == pytest.approx(mean * np.log(2))


def test_a_design_that_gives_invalid_rows_fails_its_replications():
    design = D.Custom(lambda key, t: (jnp.where(t > 6, -1, t), t))
    study = jc.Study("exponential", {"scale": 2}, 4, design, naive, 200)
    row = study.run().summary().iloc[0]
    assert row.failed == row.failed_invalid_sample == pytest.approx(200 * (1 - (1 - np.exp(-3)) ** 4), abs=20)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimators": ["mle", "lindly"]}, r"estimators\[1\]: .*Did you mean 'lindley'"),
        ({"estimators": ["mle", "mle"]}, "'mle' occurs 2 times"),
        ({"estimators": "nuts"}, "cross_check"),
        ({"estimators": "guo", "designs": D.TypeI(1)}, "Guo's closed forms are for"),
        ({"estimators": lambda sample: sample.lower.mean()}, "must return a dictionary"),
        ({"estimators": lambda sample: {"scale": np.median(sample.lower)}}, "jax.numpy"),
        ({"estimators": lambda sample: {"scael": 1.0}}, "Did you mean 'scale'"),
        ({"estimands": "shape"}, "Unknown estimand 'shape'"),
        ({"estimands": "quantile(50)"}, "between 0 and 1"),
        ({"estimands": "scale", "fit": "lognormal"}, "estimates none of the estimands"),
        ({"truth": {"scale": [1, 1.0]}}, "truth: 'scale=1' occurs 2 times"),
        ({"truth": {"scale": -1}}, "truth scale must lie"),
        ({"n": []}, "n: the list is empty"),
        ({"n": 10**8}, "above the limit"),
        ({"replications": 10**11}, "above the limit"),
        ({"n": range(1, 200), "truth": {"scale": range(1, 200)}}, "39,601 cells, above the limit"),
        ({"n": 10**7, "replications": 10**8}, "lifetimes in all, above the limit"),
        ({"level": 95}, "level must lie between"),
        ({"cross_check": 2}, "the study has none"),
    ],
)
def test_mistakes_are_named_before_anything_runs(changes, message):
    with pytest.raises(ValueError, match=message):
        jc.Study(**{"family": "exponential", "truth": {"scale": 2}, "n": 4, **changes})
