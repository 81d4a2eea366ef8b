"""The expected information, against closed forms and plain simulation."""

import numpy as np
import pytest
from scipy import stats

import jaxcensor as jc

D, TRUTH = jc.designs, {"shape": 1.5, "scale": 2.0}


@pytest.mark.core
def test_the_complete_weibull():
    gap, (k, scale) = 1 - np.euler_gamma, TRUTH.values()
    unit = [[(np.pi**2 / 6 + gap**2) / k**2, -gap / scale], [-gap / scale, (k / scale) ** 2]]
    found = jc.information("weibull", TRUTH, D.Complete(), 20)
    np.testing.assert_allclose(found, 20 * np.array(unit), rtol=1e-6)
    assert found.method == "quadrature" and (abs(found - 20 * np.array(unit)) < found.error).all()


@pytest.mark.parametrize(
    ("design", "failures"),
    [
        (D.TypeI(3), 20 * -np.expm1(-1.5)),
        (D.TypeII(7), 7),
        (D.Progressive("even", failures=8), 8),
        (D.FirstFailure([2, 0, 5], 2), 3),
        (D.RandomRight(6, "exponential"), 15),
        (D.Grouped([2]), 20 / np.expm1(1)),
        (D.ProgressiveInterval([2, 4], removals=0), 20 * (1 + np.exp(-1)) / np.expm1(1)),
        (D.Hybrid(7, 1), stats.binom(20, -np.expm1(-0.5)).sf(range(7)).sum()),
    ],
    ids=repr,
)
def test_the_exponentials_is_that_of_so_many_failures(design, failures):
    found = jc.information("exponential", {"scale": 2}, design, 20)
    assert found[0, 0] == pytest.approx(failures / 4, rel=1e-6, abs=4 * found.error[0, 0])
    assert found.error[0, 0] < 0.01 * failures


@pytest.mark.parametrize(
    "design",
    [
        D.RandomRight(4),
        D.CurrentStatus(4),
        D.Middle(0.5, 0.75),
        D.Visits(5, 1.4),
        D.Progressive("even", failures=8),
        D.ProgressiveInterval([0.7, 1.5, 3], 0.3),
    ],
    ids=repr,
)
def test_it_is_the_mean_curvature_of_scipys_likelihood(design):
    batch = jc.simulate("weibull", TRUTH, design, 20, 4000)

    @np.errstate(all="ignore")
    def loglik(step):
        law = stats.weibull_min(1.5 + step[0], scale=2 + step[1])
        hidden = np.log(law.sf(batch.lower) - law.sf(batch.upper))
        return (batch.count * np.where(batch.lower == batch.upper, law.logpdf(batch.lower), hidden)).sum(1)

    found = jc.information("weibull", TRUTH, design, 20)
    for way in np.array([[1, 0], [0, 1], [1, 1]]):
        observed = (2 * loglik(0 * way) - loglik(1e-3 * way) - loglik(-1e-3 * way)) / 1e-6
        assert way @ found @ way == pytest.approx(observed.mean(), abs=4 * stats.sem(observed))


def test_a_moving_support_is_refused():
    with pytest.raises(ValueError, match="support that no free parameter moves"):
        jc.information(
            "weibull3", dict(zip(jc.families.resolve("weibull3").names, [2, 2, 2], strict=True)), D.Complete(), 9
        )


def test_jeffreys_prior_for_the_exponential_under_type_2():
    sample = jc.Sample.progressive([0.1, 0.3, 0.4, 0.8, 1.1, 1.5], [0, 0, 0, 0, 0, 14])
    found = jc.posterior(sample, "exponential", "jeffreys", "quadrature", design=D.TypeII(6))
    assert found.estimate()["scale"] == pytest.approx(25.2 / 5, rel=1e-5)
    with pytest.raises(ValueError, match="design"):
        jc.posterior(sample, "exponential", "jeffreys", "quadrature")


def test_a_study_has_the_bound_the_efficiency_and_the_methods_that_take_its_design():
    estimators = [
        jc.Classical("mle", "rstar", name="mle"),
        jc.Classical("median_unbiased", name="median"),
        jc.Classical("bias_corrected", design=True, name="corrected"),
        jc.Bayes("quadrature", "jeffreys", name="jeffreys"),
    ]
    study = jc.Study(
        "exponential", {"scale": 2}, [20], [D.TypeII(8)], estimators, estimands=["scale"], replications=1000
    )
    rows = study.run().summary().set_index("estimator")
    mle, median, corrected, jeffreys = (rows.iloc[i] for i in range(4))
    assert mle.cramer_rao == pytest.approx(4 / 8, rel=1e-6)
    assert mle.efficiency == pytest.approx(1, abs=4 * mle.efficiency_mcse)
    assert mle.coverage == pytest.approx(0.95, abs=0.02)
    assert corrected.bias == pytest.approx(mle.bias, abs=1e-6)
    assert 2 + median.bias == pytest.approx((2 + mle.bias) * 8 / stats.gamma(8).median(), rel=1e-3)
    assert 2 + jeffreys.bias == pytest.approx((2 + mle.bias) * 8 / 7, rel=1e-4)
