"""Priors with bounds and steps, against closed forms and sums over fine grids."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxcensor as jc

T = np.arange(1.0, 6)
FIVE = jc.Sample(T, T)


def power_mean(power, low, high):
    """Of the density x^power between two ends."""
    return (
        (power + 1)
        / (power + 2)
        * (high ** (power + 2) - low ** (power + 2))
        / (high ** (power + 1) - low ** (power + 1))
    )


def agrees(post, expected, rel=1e-6):
    """Quadrature to `rel`, and a sampler within its Monte Carlo error."""
    found = post.assess()
    for name, value in expected.items():
        allowed = rel * value if post.method == "quadrature" else 4 * found.error[name]
        assert found.status[name] == "ok"
        assert found.value[name] == pytest.approx(value, abs=allowed)


@pytest.mark.parametrize("method", ["quadrature", "importance", "tierney_kadane"])
def test_a_threshold_lies_within_the_prior_and_below_the_data(method):
    for low, high in [(0, 1), (0, 0.7), (0, 3), (0.6, 1), (0.5, 0.501), (0.999, 40)]:
        post = jc.posterior(FIVE, "pareto", {"threshold": f"uniform({low}, {high})"}, method, fixed={"shape": 1})
        expected = power_mean(5, low, min(high, 1))
        if method == "tierney_kadane":
            assert post.estimate()["threshold"] == pytest.approx(expected, rel=0.02)
        else:
            agrees(post, {"threshold": expected})


def test_without_a_failure_only_the_prior_bounds_a_threshold():
    post = jc.posterior(
        jc.Sample([2.0], [np.inf]), "pareto", {"threshold": "uniform(0, 4)"}, "quadrature", fixed={"shape": 1}
    )
    # The likelihood is min(threshold / 2, 1).
    agrees(post, {"threshold": (4 / 3 + 6) / 3}, 1e-4)


def test_an_upper_end_lies_within_the_prior_and_above_the_data():
    @jc.family(end=jc.positive)
    def uniform(t, end):
        return jnp.log1p(-t / end)

    for low, high in [(4, 7), (5.5, 7)]:
        post = jc.posterior(FIVE, uniform, {"end": f"uniform({low}, {high})"}, "quadrature")
        agrees(post, {"end": power_mean(-5, max(low, 5), high)})
    with pytest.raises(ValueError, match="prior of end ends at 4, but a unit reached 5"):
        jc.posterior(FIVE, uniform, {"end": "uniform(1, 4)"})


def test_a_prior_that_the_data_rule_out_is_refused():
    prior = {"threshold": "uniform(1, 2)"}
    for method in ("importance", "lindley"):
        with pytest.raises(ValueError, match="prior of threshold begins at 1, but a unit had failed by 1"):
            jc.posterior(FIVE, "pareto", prior, method)
    post = jc.posterior(jc.Sample([T, T + 0.5], [T, T + 0.5]), "pareto", prior, "quadrature", fixed={"shape": 1})
    assert post.status.tolist() == ["no_overlap", "ok"]
    assert post.estimate()["threshold"] == pytest.approx([np.nan, power_mean(5, 1, 1.5)], nan_ok=True)


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


STAIRS = dist.MixtureGeneral(
    dist.Categorical(probs=np.array([0.5, 0.5])),
    [dist.Uniform(0.0, 2.0), dist.Uniform(0.0, 20.0)],
    support=dist.constraints.positive,
)
ROUGH = {
    "stairs": ({"scale": STAIRS}, lambda x: 1 + 10.0 * (x < 2)),
    "corner": ({"scale": dist.Laplace(2.0, 0.3)}, stats.laplace(2, 0.3).pdf),
    "box away from the start": (
        lambda p: jnp.where((p["scale"] > 9) & (p["scale"] < 9.5), 0.0, -jnp.inf),
        lambda x: (x > 9) & (x < 9.5),
    ),
}


@pytest.mark.parametrize(("kind", "method"), [("stairs", "quadrature"), ("box away from the start", "importance")])
def test_a_mode_on_a_step(kind, method):
    (prior, density), scale = ROUGH[kind], midpoints(0, 20, 200_000)
    expected = np.average(scale, weights=density(scale) * stats.expon.pdf(T[:, None], scale=scale).prod(0))
    agrees(jc.posterior(FIVE, "exponential", prior, method), {"scale": expected}, 1e-4)


def capped(p):
    return jnp.where(p["shape"] < 1.5, -p["scale"] / 5, -jnp.inf)


def test_a_joint_prior_that_cuts_off_the_likelihoods_peak():
    shape, scale = np.meshgrid(midpoints(0, 1.5, 300), midpoints(0, 100, 2000))
    weight = stats.weibull_min.pdf(T[:, None, None], shape, scale=scale).prod(0) * np.exp(-scale / 5)
    expected = {"shape": np.average(shape, weights=weight), "scale": np.average(scale, weights=weight)}
    agrees(jc.posterior(FIVE, "weibull", capped, "nuts"), expected)


@pytest.mark.parametrize(
    ("method", "prior"),
    [
        ("tierney_kadane", ROUGH["corner"][0]),
        ("lindley", lambda p: jnp.where(p["scale"] < 4, 0.0, -2.0) - p["scale"] / 5),
    ],
)
def test_an_expansion_refuses_a_mode_that_is_not_smooth(method, prior):
    with pytest.raises(jc.EstimationError, match="needs a smooth mode"):
        jc.posterior(FIVE, "exponential", prior, method)
