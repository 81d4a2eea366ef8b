"""What docs/architecture.md says under "Where to add things" is enough for fits, refits, studies and the command."""

import json
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcensor as jc
from jaxcensor.analysis import methods
from jaxcensor.cli import main
from jaxcensor.data.layout import Layout
from jaxcensor.designs.design import Design, lifetimes
from jaxcensor.estimators import methods as records
from jaxcensor.estimators.bayes import lindley
from jaxcensor.estimators.intervals.question import Ends
from jaxcensor.families import CATALOGUE
from jaxcensor.status import Status
from jaxcensor.study.definition import files

TIMES = np.array([0.4, 1.1, 2.3, 0.2, 3.5, 1.9, 0.8, 1.3])
SAMPLE, MEAN = jc.Sample(TIMES, TIMES), TIMES.mean()


@jc.model(scale=jc.positive)
def waits(data, scale):
    return -jnp.log(scale) - data["time"] / scale


def halved(likelihood, mle, inputs):
    return mle._replace(u=mle.u - np.log(2))


def by_factors(asked):
    """A half to three times the estimate; and with the data, to n times."""
    value, most = asked.target(asked.fit.u), 3 if asked.likelihood is None else likelihood_units(asked.likelihood)
    return Ends(jnp.stack([value - np.log(2), value + jnp.log(most)]), Status.OK)


def without_data(asked):
    return by_factors(asked._replace(likelihood=None))


def likelihood_units(likelihood):
    return likelihood.n if likelihood.weight is None else likelihood.weight.sum()


def extremes(found):
    return np.stack([found.values.min(0), found.values.max(0)]), found.tails


def unshifted(likelihood, known, prior, key, plan):
    state = lindley.condition(likelihood, known, prior, key, plan)
    return state._replace(body=state.body._replace(shift=0 * state.body.shift))


@pytest.fixture
def add(monkeypatch):
    """Lists a method whose kernel is in this file."""
    load = records._load
    monkeypatch.setattr(records, "_load", lambda place: globals()[place] if place in globals() else load(place))
    return lambda table, record: monkeypatch.setitem(table, record.name, record)


def in_a_study(estimator):
    """Its records, and each replication's MLE."""
    study = jc.Study("exponential", {"scale": 2}, 8, estimators=[estimator], replications=5)
    return study.run(keep=True).replications(), np.array([study.sample(0, i).lower.mean() for i in range(5)])


def command(capsys, tmp_path, name, *options):
    (path := tmp_path / "times.csv").write_text("time\n" + "\n".join(map(str, TIMES)))
    assert main([name, str(path), "--family", "exponential", "--json", *options]) == 0
    return json.loads(capsys.readouterr().out)


def test_an_estimator(add, capsys, tmp_path):
    add(methods.CLASSICAL, records.ClassicalMethod("halved", "halved"))
    fit = jc.fit(SAMPLE, "exponential", "halved")
    assert fit.params["scale"] == pytest.approx(MEAN / 2)
    assert jc.fit({"time": TIMES}, waits, "halved").params["scale"] == pytest.approx(MEAN / 2)
    plain = jc.fit(SAMPLE, "exponential").bootstrap(20).params["scale"]
    np.testing.assert_allclose(fit.bootstrap(20).params["scale"], plain / 2)
    records_of, mle = in_a_study("halved")
    np.testing.assert_allclose(records_of.estimate, mle / 2)
    assert command(capsys, tmp_path, "fit", "--method", "halved")["params"]["scale"] == pytest.approx(MEAN / 2)


@pytest.mark.parametrize(
    ("kernel", "most"), [pytest.param("without_data", 3, marks=pytest.mark.core), ("by_factors", len(TIMES))]
)
def test_a_kind_of_interval(add, capsys, tmp_path, kernel, most):
    add(methods.INTERVALS, records.IntervalKind(kernel, kernel, title="factors", needs_data=most != 3))
    fit, factors = jc.fit(SAMPLE, "exponential"), np.array([0.5, most])
    np.testing.assert_allclose(fit.interval(method=kernel)["scale"], MEAN * factors)
    np.testing.assert_allclose(jc.fit({"time": TIMES}, waits).interval(method=kernel)["scale"], MEAN * factors)
    np.testing.assert_allclose(fit.survival(1.0, method=kernel)[1:], np.exp(-factors[::-1] / MEAN))
    records_of, mle = in_a_study(jc.Classical(interval=kernel))
    np.testing.assert_allclose(records_of[["low", "high"]], mle[:, None] * factors)
    np.testing.assert_allclose(
        command(capsys, tmp_path, "fit", "--interval", kernel)["interval"]["ends"]["scale"], MEAN * factors
    )


def test_a_kind_of_bootstrap_interval(add):
    add(methods.INTERVALS, records.IntervalKind("range", "extremes", title="range", needs_data=True, resampled=True))
    fit = jc.fit(SAMPLE, "exponential")
    refits = fit.bootstrap(50).params["scale"]
    np.testing.assert_allclose(fit.interval(method="range", resamples=50)["scale"], [refits.min(), refits.max()])
    widest, usual = (in_a_study(jc.Classical(interval=kind, resamples=200))[0] for kind in ("range", "bootstrap"))
    assert (widest.low < usual.low).all() and (widest.high > usual.high).all()


def test_a_bayes_method(add):
    summary = "estimators.bayes.lindley.summarise"
    add(methods.BAYES, records.BayesMethod("plug_in", "unshifted", summary_place=summary, needs_mle=True))
    assert jc.posterior(SAMPLE, "exponential", method="plug_in").assess().value["scale"] == pytest.approx(MEAN)
    records_of, mle = in_a_study("plug_in")
    np.testing.assert_allclose(records_of.estimate, mle)


def test_a_family(monkeypatch):
    monkeypatch.setitem(CATALOGUE, "squares", jc.family(scale=jc.positive)(lambda t, scale: -((t / scale) ** 2)))
    assert jc.fit(SAMPLE, "squares").params["scale"] == pytest.approx(np.sqrt(np.mean(TIMES**2)))


@dataclass(frozen=True, repr=False)
class Detected(Design):
    """A lifetime below the limit is only known to be so."""

    limit: float
    layout = Layout(right=False)

    def bounds(self, key, curve, n, size):
        t = lifetimes(key, curve, size)
        return jnp.where(t < self.limit, 0, t), jnp.maximum(t, self.limit)


def test_a_design(monkeypatch, tmp_path):
    monkeypatch.setitem(files._KINDS, "detected", Detected)
    (path := tmp_path / "study.toml").write_text(
        'format = 1\nfamily = "exponential"\nn = 50\nreplications = 200\ntruth = {scale = 2}\n'
        'designs = [{kind = "detected", limit = 1}]'
    )
    (row,) = jc.Study.read(path).run().summary().itertuples()
    below = stats.expon(scale=2).cdf(1)
    assert row.censored == pytest.approx(below, abs=4 * row.censored_mcse)
    # In log scale, a time above the limit has the score t / 2 - 1, and the mean of its square is S(1) (1 + 1/4).
    information = 50 * ((1 - below) * 1.25 + (0.5 * (1 - below)) ** 2 / below)
    assert row.cramer_rao == pytest.approx(4 / information, rel=0.03)
