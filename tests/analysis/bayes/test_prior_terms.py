"""NumPyro priors: their true support and density, against SciPy, and their description."""

import os
import subprocess
import sys

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import constraints, transforms
from scipy import integrate, stats

import jaxcensor as jc
from jaxcensor.analysis.bayes.prior_terms import as_term, describe_term, support_of
from jaxcensor.numerics.xla import own_settings

INF, EXP, Affine = np.inf, transforms.ExpTransform(), transforms.AffineTransform
Mapped = dist.TransformedDistribution
TIMES = np.array([0.8, 1.1, 1.9, 2.0, 2.4, 3.0, 3.3, 4.1, 4.6, 5.2])


def weights(*shares):
    return dist.Categorical(np.array(shares))


def mixture(*parts):
    return dist.MixtureGeneral(weights(0.25, 0.75), list(parts), support=constraints.positive)


def uniforms(lows, highs):
    return mixture(*map(dist.Uniform, lows, highs))


def mixed(first, second):
    return lambda x: 0.25 * first.pdf(x) + 0.75 * second.pdf(x)


def two_uniforms(x):
    return mixed(stats.uniform(1, 2), stats.uniform(2, 4))(x)


CASES = {
    "exp of uniform": (lambda: Mapped(dist.Uniform(np.log(3.6), np.log(9)), EXP), 3.6, 9, stats.loguniform(3.6, 9).pdf),
    "scaled beta": (lambda: Mapped(dist.Beta(2, 3), Affine(3, 4)), 3, 7, stats.beta(2, 3, 3, 4).pdf),
    "mirrored": (lambda: Mapped(dist.Exponential(2), Affine(5, -1)), -INF, 5, lambda x: stats.expon.pdf(5 - x, 0, 0.5)),
    "shifted lognormal": (lambda: Mapped(dist.Normal(0, 1), [EXP, Affine(3, 1)]), 3, INF, stats.lognorm(1, 3).pdf),
    "reciprocal": (lambda: Mapped(dist.Uniform(0.25, 0.5), transforms.PowerTransform(-1.0)), 2, 4, lambda x: 4 / x**2),
    "log of uniform": (lambda: Mapped(dist.Uniform(1, 3), EXP.inv), 0, np.log(3), lambda x: np.exp(x) / 2),
    "folded": (lambda: dist.FoldedDistribution(dist.Uniform(-1, 3)), 0, 3, lambda x: 0.25 + 0.25 * (x < 1)),
    "uniforms": (lambda: uniforms([1, 2], [3, 6]), 1, 6, two_uniforms),
    "exp of uniforms": (
        lambda: Mapped(uniforms([1, 2], [3, 6]), EXP), np.e, np.e**6, lambda x: two_uniforms(np.log(x)) / x
    ),
    "paretos": (
        lambda: mixture(dist.Pareto(4, 2), dist.Pareto(1, 2)), 1, INF, mixed(stats.pareto(2, scale=4), stats.pareto(2))
    ),
    "one family": (
        lambda: dist.MixtureSameFamily(weights(0.25, 0.75), Mapped(dist.Uniform(np.log([1, 2]), np.log([3, 6])), EXP)),
        1, 6, mixed(stats.loguniform(1, 3), stats.loguniform(2, 6)),
    ),
    "unlike parts": (
        lambda: mixture(Mapped(dist.Gamma(2, 1), Affine(3, 1)), dist.LogNormal(0, 1)),
        0, INF, mixed(stats.gamma(2, 3), stats.lognorm(1)),
    ),
    "truncated": (lambda: dist.TruncatedNormal(1, 2, low=2, high=5), 2, 5, stats.truncnorm(0.5, 2, 1, 2).pdf),
}  # fmt: skip


def term_of(name):
    with own_settings():
        return as_term(CASES[name][0]())


@pytest.mark.core
@pytest.mark.parametrize("name", CASES)
def test_support_and_density(name):
    _, low, high, density = CASES[name]
    term = jax.tree.map(lambda x: np.asarray(x, float), term_of(name))
    assert support_of(term) == pytest.approx((low, high), rel=1e-12)
    x = np.linspace(max(low, -3), min(high, 40), 14)[1:-1]
    with own_settings():
        value, slope = jax.jit(jax.vmap(jax.value_and_grad(term.log_prob)))(x)
    np.testing.assert_allclose(np.exp(value), density(x), rtol=1e-9)
    assert np.isfinite(slope).all()


@given(st.floats(-3, 3), st.floats(0.1, 3), st.floats(-5, 5), st.sampled_from([-2.0, -0.5, 0.25, 3.0]))
def test_the_support_of_a_chain_of_transforms(low, width, shift, factor):
    term = as_term(Mapped(dist.Uniform(low, low + width), [EXP, Affine(shift, factor)]))
    assert support_of(term) == pytest.approx(sorted(shift + factor * np.exp([low, low + width])), abs=1e-11)


@pytest.mark.parametrize(("name", "tolerance"), [("exp of uniform", 1e-3), ("unlike parts", 1e-3)])
def test_the_posterior_mean_is_that_of_direct_integration(name, tolerance):
    _, low, high, density = CASES[name]

    def moment(k):
        def integrand(x):
            return x**k * density(x) * stats.expon.pdf(TIMES, scale=x).prod()

        return integrate.quad(integrand, low, min(high, 200), points=[3, 4], epsabs=0)[0]

    found = jc.posterior(jc.Sample(TIMES, TIMES), "exponential", {"scale": term_of(name)}, "quadrature")
    assert found.estimate()["scale"] == pytest.approx(moment(1) / moment(0), rel=tolerance)


@pytest.mark.parametrize(
    ("prior", "reason"),
    [
        (lambda: uniforms([1, 4], [2, 6]), "no mass between 2 and 4"),
        (lambda: Mapped(dist.Normal(0, 1), transforms.PowerTransform(2.0)), "not one to one"),
        (lambda: Mapped(dist.Uniform(-1, 2), transforms.PowerTransform(3.0)), "not one to one"),
        (lambda: Mapped(dist.Normal(0, 1), transforms.AbsTransform()), "not one to one"),
        (lambda: Mapped(dist.ImproperUniform(constraints.real, (), ()), EXP), "improper"),
        (lambda: dist.Delta(2.0), "single points"),
    ],
)
def test_what_has_no_density_on_one_interval_is_refused(prior, reason):
    with pytest.raises(ValueError, match=f"The prior of scale, .*{reason}"):
        as_term(prior(), "scale")


@pytest.mark.parametrize(("name", "point"), [("uniforms", "3"), ("exp of uniforms", "20.08"), ("folded", "1")])
def test_an_expansion_refuses_a_prior_with_a_step(name, point):
    with pytest.raises(ValueError, match=f"lindley needs a smooth prior.* at {point}"):
        jc.Study("exponential", {"scale": 2}, 5, estimators=[jc.Bayes("lindley", {"scale": term_of(name)})])


DESCRIBE = """
import numpyro.distributions as dist
from jaxcensor.analysis.bayes.prior_terms import describe_term
for prior in dist.Weibull(1, 2), dist.TruncatedNormal(1, 2, low=3, high=4), dist.Pareto(5, 6):
    print(describe_term(prior))
"""


@pytest.mark.parametrize("seed", ["1", "2"])
def test_a_description_does_not_follow_the_hash_seed(seed):
    environment = os.environ | {"PYTHONHASHSEED": seed}
    printed = subprocess.check_output([sys.executable, "-c", DESCRIBE], env=environment, text=True)
    assert printed.splitlines() == [
        "Weibull(1, 2)",
        "TwoSidedTruncatedDistribution(normal(1, 2), 3, 4)",
        "Pareto(5, 6)",
    ]


def test_different_priors_have_different_descriptions():
    assert len({describe_term(term_of(name)) for name in CASES}) == len(CASES)
    assert (
        describe_term(term_of("uniforms"))
        == "MixtureGeneral(CategoricalProbs([0.25, 0.75]), [uniform(1, 3), uniform(2, 6)])"
    )
