"""A user's function is known by what it computes when it is given, whatever ran before."""

import multiprocessing
import subprocess
import sys
from types import SimpleNamespace

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxcensor as jc
from jaxcensor.engine import programs
from jaxcensor.families.graphs import graphs_of

D = jc.designs
TIMES = np.array([1.0, 2, 3, 4, 5, 6, 7, 9])
SAMPLE = jc.Sample(TIMES, TIMES)


def scale_at(k):
    """The Weibull's MLE with a known shape."""
    return np.mean(TIMES**k) ** (1 / k)


@pytest.fixture
def now():
    return SimpleNamespace(k=1.0, table=np.ones(2))


def plain(now):
    return lambda t, scale: -((t / scale) ** now.k)


def in_an_array(now):
    return lambda t, scale: -((t / scale) ** jnp.asarray(now.table)[1])


def in_a_jitted_helper(now):
    helper = jax.jit(lambda x: x**now.k)
    return lambda t, scale: -helper(t / scale)


def in_a_branch(now):
    def power(x):
        return x**now.k

    return lambda t, scale: -jax.lax.cond(t > 0, power, jnp.zeros_like, t / scale)


def in_another_family(now):
    inner = jc.family(scale=jc.positive)(plain(now))
    return lambda t, scale: inner(t, scale=scale)


def change(now, k):
    now.k = now.table[1] = k


@pytest.mark.parametrize(
    "written",
    [pytest.param(plain, marks=pytest.mark.core), in_an_array, in_a_jitted_helper, in_a_branch, in_another_family],
)
def test_a_family_follows_its_global_and_an_earlier_fit_does_not(now, written):
    family = jc.family(scale=jc.positive)(written(now))
    first = jc.fit(SAMPLE, family)
    assert first.family == family
    change(now, 3.0)
    assert first.family != family
    assert jc.fit(SAMPLE, family).params["scale"] == pytest.approx(scale_at(3), rel=1e-9)
    assert family(2.0, scale=1.0) == pytest.approx(-8)
    assert jc.loglik(family, {"scale": 5.0}, SAMPLE) == pytest.approx(
        stats.weibull_min(3, 0, 5).logpdf(TIMES).sum(), 1e-5
    )
    graphs_of.cache_clear()
    programs._slots.clear()
    assert first.survival(2.0)[0] == pytest.approx(np.exp(-2 / TIMES.mean()), rel=1e-9)
    assert first.family(2.0, scale=1.0) == pytest.approx(-2)


def test_an_unchanged_family_is_not_compiled_again(now, monkeypatch, always_compiled):
    family = jc.family(scale=jc.positive)(in_a_jitted_helper(now))
    jc.fit(SAMPLE, family)
    monkeypatch.setattr(programs, "build", None)
    assert jc.fit(SAMPLE, family).params["scale"] == pytest.approx(scale_at(1))


def test_families_that_are_built_on_it_follow_too(now):
    family = jc.family(scale=jc.positive)(plain(now))
    cured, mixed = jc.cure(family), jc.mixture(family, "exponential")
    faster = family.with_pieces(mean=lambda scale: scale * now.k)
    for k in (1.0, 3.0):
        change(now, k)
        own = np.exp(-(0.5**k))
        assert jc.distribution(cured, scale=2, cured=0.2).survival(1) == pytest.approx(0.2 + 0.8 * own)
        found = jc.distribution(mixed, scale1=2, scale2=1, weight1=0.5).survival(1)
        assert found == pytest.approx((own + np.exp(-1)) / 2)
        assert jc.fit(SAMPLE, faster).mean()[0] == pytest.approx(scale_at(k) * k)


def test_a_changed_derivative_rule_is_noticed(now):
    @jax.custom_jvp
    def square(x):
        return x * x

    square.defjvp(lambda x, dx: (x[0] * x[0], now.k * x[0] * dx[0]))
    family = jc.family(scale=jc.positive)(lambda t, scale: -square(t / scale))
    assert not jc.check_family(family).ok
    change(now, 2.0)
    assert jc.check_family(family).ok


def gamma_mean(a, b):
    """Of the exponential's rate, under a gamma prior."""
    return (a + len(TIMES)) / (b + TIMES.sum())


RATE = jc.family(rate=jc.positive)(lambda t, rate: -rate * t)


def joint_prior(now):
    return lambda p: -10 * now.k * p["rate"]


def subclass_prior(now):
    class Mine(dist.Exponential):
        def log_prob(self, value):
            return -self.rate * now.k * value

    return {"rate": Mine(10.0)}


@pytest.mark.parametrize("written", [joint_prior, subclass_prior])
def test_a_prior_follows_its_global_and_an_earlier_posterior_does_not(now, written):
    prior = written(now)
    first = jc.posterior(SAMPLE, RATE, prior, "quadrature")
    change(now, 3.0)
    assert jc.posterior(SAMPLE, RATE, prior, "quadrature").estimate()["rate"] == pytest.approx(gamma_mean(1, 30), 1e-5)
    programs._slots.clear()
    assert first.estimate(of=lambda p: p["rate"]) == pytest.approx(gamma_mean(1, 10), 1e-5)


def test_a_custom_design_follows_its_global(now):
    design = D.Custom(lambda key, t: (jnp.minimum(t, now.k), jnp.where(t < now.k, t, np.inf)))
    for k in (1.0, 3.0):
        change(now, k)
        assert jc.simulate("exponential", {"scale": 5}, design, 50).lower.max() == k
        found = jc.information("exponential", {"scale": 5}, design, 50)
        assert found[0, 0] == pytest.approx(50 * -np.expm1(-k / 5) / 25, rel=0.03)


def changing_study(now):
    """Each part shows in the summary by itself. Returns a maker of it, whose functions stay the same objects."""
    options = {
        "designs": D.Custom(lambda key, t: (0 * t + now.k, 0 * t + now.k)),
        "covariates": lambda key, n: {"x": now.k + jnp.arange(n) % 2},
        "estimators": {"own": lambda s: {"f": s.lower.min() + 10 * s.covariates["x"].min() + 100 * now.k * (s.n > 10)}},
        "estimands": {"f": lambda p: now.k + p["x"]},
    }
    return lambda: jc.Study("exponential", {"Intercept": 0, "x": 0}, [10, 20], replications=4, **options)


@pytest.mark.core
def test_a_study_follows_its_globals_and_its_folder_holds_its_own_numbers(now, tmp_path):
    make = changing_study(now)
    first = make()
    change(now, 3.0)
    with pytest.warns(jc.ApproximationWarning, match="keeps its functions as they were"):
        old = first.run(tmp_path / "old").summary()
    new = make().run(tmp_path / "new").summary()
    assert (old.true.tolist(), (old.true + old.bias).tolist()) == ([1, 1], [11, 111])
    assert (new.true.tolist(), (new.true + new.bias).tolist()) == ([3, 3], [33, 333])
    with pytest.raises(ValueError, match="holds a different study"):
        make().run(tmp_path / "old")
    change(now, 1.0)
    assert make().run(tmp_path / "old").summary().bias.tolist() == old.bias.tolist()


def test_estimators_that_read_different_columns_differ():
    estimators = {"lower": lambda s: {"scale": s.lower.mean()}, "upper": lambda s: {"scale": s.upper.mean()}}
    study = jc.Study("exponential", {"scale": 1}, 20, D.Middle(1, 1), estimators, 100)
    samples = [study.sample(0, i) for i in range(100)]
    means = [np.mean([getattr(s, name) for s in samples]) for name in estimators]
    np.testing.assert_allclose(study.run().summary().bias, np.subtract(means, 1))


def test_a_study_with_covariates_runs_at_two_sizes():
    truth = {"Intercept": 1, "load": -0.5}
    found = jc.Study("exponential", truth, [20, 40], covariates={"load": [2, 3]}, replications=200).run().summary()
    assert (abs(found.bias) < 0.2).all() and (found.used == 200).all()


def test_a_result_is_not_pickled_with_a_function_that_has_changed(now):
    fit = jc.fit(SAMPLE, jc.family(scale=jc.positive)(plain(now)))
    assert cloudpickle.loads(cloudpickle.dumps(fit.family)) == fit.family
    change(now, 3.0)
    with pytest.raises(ValueError, match="has changed since it was given"):
        cloudpickle.dumps(fit.family)


def stopped(t):
    end = jnp.sort(t)[14]
    return jnp.minimum(t, end), jnp.where(t <= end, t, np.inf)


MOVED = {
    "sorted": lambda key, t: (jnp.sort(t),) * 2,
    "sorted and rounded": lambda key, t: (jnp.sort(jnp.ceil(t)),) * 2,
    "reversed": lambda key, t: (t[::-1],) * 2,
    "failures first": lambda key, t: stopped(t[jnp.argsort(t > 1, stable=True)]),
}
IN_ORDER = {
    "stopped": lambda key, t: stopped(t),
    "rounded": lambda key, t: stopped(jnp.ceil(10 * t) / 10),
    "noisy": lambda key, t: (t * jax.random.uniform(key, t.shape, minval=0.9, maxval=1.1),) * 2,
}


@pytest.mark.parametrize("name", [*MOVED, *IN_ORDER])
def test_with_covariates_a_design_must_keep_its_rows_in_order(name):
    design = D.Custom((MOVED | IN_ORDER)[name])
    arguments = "exponential", {"Intercept": 0, "x": 1}, design, 20, 400
    if name in MOVED:
        with pytest.raises(ValueError, match="sorts or moves its rows"):
            jc.simulate(*arguments, covariates={"x": [0, 1]})
    else:
        batch = jc.simulate(*arguments, covariates={"x": [0, 1]})
        assert batch.lower[:, 1::2].mean() > 1.3 * batch.lower[:, ::2].mean()


PRINTED = jc.family(scale=jc.positive, returns="cdf")(lambda t, scale: 1 - jnp.exp(-t / scale))


def test_a_printed_family_that_is_called_inside_a_function_warns_that_it_gives_log_survival():
    outer = jc.family(scale=jc.positive)(lambda t, scale: 2 * PRINTED(t, scale=scale))
    with pytest.warns(jc.ApproximationWarning, match=r"not the cdf.*jc\.distribution"):
        assert jc.fit(SAMPLE, outer).params["scale"] == pytest.approx(2 * TIMES.mean())
    with pytest.warns(jc.ApproximationWarning, match=r"jc\.distribution"):
        jc.Study("exponential", {"scale": 2}, 5, estimands={"f": lambda p: PRINTED(1.0, **p)})
    assert PRINTED(1.0, scale=2.0) == pytest.approx(-0.5)


def test_a_family_is_built_from_a_distribution():
    @jc.family(power=jc.positive, scale=jc.positive, returns="cdf")
    def generated(t, power, scale):
        return jc.distribution(PRINTED, scale=scale).cdf(t) ** power

    power, _, _, scale = stats.exponweib.fit(TIMES, fc=1, floc=0)
    assert jc.fit(SAMPLE, generated).params == pytest.approx({"power": power, "scale": scale}, rel=1e-3)


@pytest.mark.parametrize("curve", ["pdf", "cdf", "survival", "hazard", "log_pdf", "log_survival"])
def test_a_distribution_agrees_with_scipy(curve):
    t, shape = np.array([-1, 0, 1e-9, 1, 30, np.nan]), np.array([[0.5], [1], [2]])
    peer = stats.weibull_min(shape, scale=10)
    names = {"survival": peer.sf, "log_pdf": peer.logpdf, "log_survival": peer.logsf}
    with np.errstate(all="ignore"):
        expected = peer.pdf(t) / peer.sf(t) if curve == "hazard" else (names.get(curve) or getattr(peer, curve))(t)
    np.testing.assert_allclose(getattr(jc.distribution("weibull", shape=shape, scale=10), curve)(t), expected, 1e-12)


FORKED = """
import multiprocessing, jaxcensor as jc
def work(_):
    return jc.fit(jc.Sample([1, 2], [1, 2]), "exponential").params["scale"]
def pooled():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.map(work, [0])[0]
print(pooled(), work(0))
pooled()
"""


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="The system cannot fork.")
def test_a_pool_that_is_forked_after_a_fit_says_to_spawn():
    done = subprocess.run([sys.executable, "-c", FORKED], capture_output=True, text=True, timeout=200)
    assert list(map(float, done.stdout.split())) == pytest.approx([1.5, 1.5])
    assert 'get_context("spawn")' in done.stderr
