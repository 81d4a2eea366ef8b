"""Studies of a `jc.model`. Two exponential samples have a closed form for nearly everything."""

import json
import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcensor as jc
from jaxcensor.cli import main
from tests.study.oracle import assert_same_table

MODULE = """
import jax
import jax.numpy as jnp

import jaxcensor as jc

knobs = {"power": 1.0, "stretch": 1.0}


@jc.model(rate=jc.vector(jc.positive, 2))
def arms(data, rate):
    own = jnp.where(data["treated"], rate[1], rate[0])
    return knobs["power"] * jnp.log(own) - own * data["time"]


@arms.simulator
def draw(key, n, rate, controls=10, extra=None):
    treated = jnp.arange(n) >= controls
    time = knobs["stretch"] * jax.random.exponential(key, (n,)) / jnp.where(treated, rate[1], rate[0])
    return {"time": time, "treated": treated}


def ratio(p):
    return p["rate"][1] / p["rate"][0]


def unbiased(data):
    arm = jnp.stack([~data["treated"], data["treated"]])
    rate = (arm.sum(1) - 1) / (arm * data["time"]).sum(1)
    return {"rate": (rate, rate / jnp.sqrt(arm.sum(1) - 2))}
"""
FILE = """
format = 1
model = "arms"
truth = { rate = [1, 2] }
replications = 64
estimands = ["rate", { function = "ratio" }]
estimators = ["mle", { function = "unbiased" }]
"""
exec(MODULE, names := {"__name__": "__main__"})
arms, ratio, unbiased, knobs = (names[key] for key in ("arms", "ratio", "unbiased", "knobs"))
TRUTH, DESIGNS = {"rate": [1, 2]}, [{"controls": 10}, {"controls": 5}]


def study(estimators=("mle", unbiased), **changes):
    given = {"truth": TRUTH, "n": 20, "designs": DESIGNS, "replications": 64, "estimands": ["rate", ratio]} | changes
    return jc.Study(arms, estimators=estimators, **given)


def counts_and_totals(made, cell=0):
    """Each is (replications, arms)."""
    data = [made.sample(cell, i) for i in range(made.replications)]
    arm = np.array([[~x["treated"], x["treated"]] for x in data])
    return arm.sum(2), (arm * np.array([x["time"] for x in data])[:, None]).sum(2)


def kept(result, estimator, column="estimate", estimands=("rate[0]", "rate[1]"), cell=0):
    table = result.replications().query("estimator == @estimator and cell == @cell")
    return np.array([table[table.estimand == name].sort_values("replication")[column] for name in estimands]).T


@pytest.fixture(scope="module")
def plain():
    return study().run(keep=True)


@pytest.mark.core
def test_every_replication_has_its_closed_form(plain):
    for cell, controls in enumerate((10, 5)):
        m, total = counts_and_totals(study(), cell)
        assert (m == [controls, 20 - controls]).all()
        rate, error = m / total, np.sqrt((1 / m).sum(1, keepdims=True))
        quotient = rate[:, 1:] / rate[:, :1]
        np.testing.assert_allclose(kept(plain, "mle", cell=cell), rate, 1e-7)
        np.testing.assert_allclose(kept(plain, "mle", "stderr", cell=cell), rate / np.sqrt(m), 1e-6)
        np.testing.assert_allclose(kept(plain, "mle", "estimate", ["ratio"], cell), quotient, 1e-7)
        np.testing.assert_allclose(kept(plain, "mle", "stderr", ["ratio"], cell), quotient * error, 1e-6)
        np.testing.assert_allclose(kept(plain, "unbiased", cell=cell), (m - 1) / total)
        np.testing.assert_allclose(kept(plain, "unbiased", "stderr", cell=cell), (m - 1) / total / np.sqrt(m - 2))
        assert stats.kstest(stats.gamma.cdf(total * TRUTH["rate"], m).ravel(), "uniform").pvalue > 0.001


def test_the_summary_has_the_truths_and_the_cramer_rao_bounds(plain):
    rows = plain.summary().query("estimator == 'mle' and design == 'controls=5'")
    assert dict(zip(rows.estimand, rows.true, strict=True)) == {"rate[0]": 1, "rate[1]": 2, "ratio": 2}
    np.testing.assert_allclose(rows.cramer_rao, [1 / 5, 4 / 15, 4 * (1 / 5 + 1 / 15)], 0.04)


def test_tables_and_the_report_name_the_settings_and_the_elements(plain):
    for shown in (plain.tables(), plain.tables("markdown"), str(plain.report())):
        assert "controls=5" in shown and "ratio" in shown and "rate[1]" in shown.replace("\\", "")
    assert "rate{[}1{]}" in plain.tables("latex")


def test_truths_of_a_vector_are_crossed_and_cells_pair_n_with_settings():
    cells = [(20, {"controls": 5}, "few"), {"n": 30, "design": {}}]
    for truth in ({"rate": [[1, 2], [1, 3]]}, {"rate[0]": 1, "rate[1]": [2, 3]}, [TRUTH, {"rate": np.array([1, 3])}]):
        found = study(truth=truth, n=None, designs=None, cells=cells)._plan.cells
        assert [(c.true["ratio"], c.label, c.n) for c in found] == [
            (pytest.approx(quotient), *rest) for quotient in (2, 3) for rest in (("few", 20), ("default", 30))
        ]


def test_a_long_or_odd_setting_has_a_short_label_with_no_address():
    def labels():
        extras = [np.arange(50.0), np.r_[:49, 0.0], object(), {"x": np.arange(3)}]
        return [cell.label for cell in study(designs=[{"extra": x} for x in extras])._plan.cells]

    assert max(map(len, labels())) < 50 and len(set(labels())) == 4 and "0x" not in labels()[2]


def test_bias_correction_is_exact_for_a_rate():
    made = study("bias_corrected", designs=DESIGNS[0], estimands="rate")
    m, total = counts_and_totals(made)
    np.testing.assert_allclose(kept(made.run(keep=True), "bias_corrected"), (m - 1) / total, 1e-6)


def test_bootstraps_of_the_simulator_and_of_the_units():
    options = {"interval": "bootstrap", "resamples": 400}
    estimators = {"drawn": jc.Classical(parametric=True, **options), "units": jc.Classical(**options)}
    made = study(estimators, designs={"controls": 8}, estimands="rate")
    result, (m, total) = made.run(keep=True), counts_and_totals(made)
    for column, p in (("low", 0.975), ("high", 0.025)):
        factors = kept(result, "drawn", column) * total / m
        np.testing.assert_allclose(factors.mean(0), m[0] / stats.gamma.ppf(p, m[0]), 0.02)
    random, ends = np.random.default_rng(0), []
    for i in range(64):
        time, treated = made.sample(0, i)["time"], made.sample(0, i)["treated"]
        taken = random.integers(20, size=(2000, 20))
        ends.append(np.quantile(treated[taken].sum(1) / (treated * time)[taken].sum(1), 0.025))
    assert (kept(result, "units", "low")[:, 1] / ends).mean() == pytest.approx(1, abs=0.015)


@jc.model(rate=jc.positive)
def pooled(data, rate):
    return (jnp.log(rate) - rate * data["time"]).sum()


@pooled.simulator
def draw_pooled(key, n, rate, lost=0.0):
    time = jax.random.exponential(key, (n,)) / rate
    return {"time": jnp.where(time[0] * rate < lost, jnp.nan, time)}


def test_bayes_estimates_are_conjugate_and_agree_with_nuts():
    prior = {"rate": jc.gamma_prior(3, 2)}
    estimators = {"mean": jc.Bayes("quadrature", prior), "linex": jc.Bayes("quadrature", prior, jc.Linex(0.5))}
    made = jc.Study(pooled, {"rate": 2}, 20, estimators=estimators, replications=64, cross_check=1)
    result, total = made.run(keep=True), np.array([[made.sample(0, i)["time"].sum()] for i in range(64)])
    np.testing.assert_allclose(kept(result, "mean", estimands=["rate"]), 23 / (2 + total), 1e-5)
    np.testing.assert_allclose(kept(result, "linex", estimands=["rate"]), 46 * np.log1p(0.5 / (2 + total)), 1e-5)
    assert result.cross_checks.agrees.tolist() == [True, True]


def test_replications_with_a_nan_are_counted_as_failed():
    made = jc.Study(pooled, {"rate": 2}, 20, {"lost": 0.5}, replications=64)
    result, total = made.run(keep=True), np.array([[made.sample(0, i)["time"].sum()] for i in range(64)])
    assert result.summary().failed_invalid_sample.item() == np.isnan(total).sum() > 10
    np.testing.assert_allclose(kept(result, "mle", estimands=["rate"]), 20 / total, 1e-7)


def test_another_model_estimates_what_it_has_of_the_same_samples():
    def first(p):
        return jnp.ravel(p["rate"])[0]

    made = study({"own": unbiased, "pooled": jc.Classical(family=pooled)}, estimands=["rate", ratio, first])
    result, (_, total) = made.run(keep=True), counts_and_totals(made)
    assert set(result.summary().query("estimator == 'pooled'").estimand) == {"first"}
    np.testing.assert_allclose(kept(result, "pooled", estimands=["first"])[:, 0], 20 / total.sum(1), 1e-7)


def test_no_result_depends_on_the_chunks_or_the_cluster(plain):
    import distributed

    order, cut = ["cell", "estimator", "estimand", "replication"], study().run(chunk=7, keep=True)
    assert_same_table(*(x.replications().sort_values(order, ignore_index=True) for x in (cut, plain)))
    local = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        assert_same_table(study().run(executor=client, chunk=40).summary(), plain.summary())


def test_a_folder_is_resumed_and_extended(plain, tmp_path):
    study(replications=40).run(tmp_path, chunk=10)
    first, *others = sorted((tmp_path / "chunks").iterdir())
    first.unlink()
    written = [file.stat().st_mtime_ns for file in others]
    assert_same_table(study().run(tmp_path, chunk=10).summary(), plain.summary())
    assert [file.stat().st_mtime_ns for file in others] == written
    assert_same_table(jc.open_results(tmp_path).summary(), plain.summary())


@pytest.mark.parametrize("knob", list(knobs))
def test_an_edited_likelihood_or_simulator_is_refused_by_a_folder_and_ignored_by_a_study(
    knob, plain, tmp_path, monkeypatch
):
    (made := study()).run(tmp_path)
    monkeypatch.setitem(knobs, knob, 1.5)
    with pytest.raises(ValueError, match="holds a different study"):
        study().run(tmp_path)
    with pytest.warns(jc.ApproximationWarning, match="keeps its functions as they were"):
        assert_same_table(made.run().summary(), plain.summary())


@pytest.fixture
def module(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    return str(tmp_path / "mine.py")


@pytest.mark.parametrize(
    "text",
    [
        FILE + "n = 20\ndesigns = [{ controls = 10 }, { controls = 5, name = 'few' }]",
        FILE.replace("model", "family") + "cells = [{ n = 20, controls = 10 }, { n = 20, controls = 5, name = 'few' }]",
    ],
    ids=["designs", "cells"],
)
def test_a_study_file_gives_the_same_numbers(text, plain, module, tmp_path, capsys):
    (file := tmp_path / "s.toml").write_text(text)
    assert main(["study", str(file), "--module", module, "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)
    assert [row["mse"] for row in rows] == pytest.approx(plain.summary().mse.tolist(), rel=1e-10)
    assert rows[-1]["design"] == "few"
    assert main(["study", str(file)]) == 2
    assert "--module" in capsys.readouterr().err
    with pytest.raises(ValueError, match="Your models are: arms"):
        jc.Study.read(file, runpy.run_path(module), **{text.split()[3]: "arm"})


@pytest.mark.parametrize("command", ["fit", "fit --family arms", "bayes", "compare", "families"])
def test_the_commands_for_lifetimes_do_not_pass_over_a_model(command, module, capsys):
    data = [] if command == "families" else ["--example", "cosmesis"]
    assert main([*command.split(), *data, "--module", module]) == 2
    assert "arms is a jc.model, and this command takes only a family" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"designs": {"control": 5}}, r"designs\[0\]: Unknown setting .* Did you mean 'controls'"),
        ({"designs": jc.designs.TypeII(5)}, "dictionary of its simulator's settings"),
        ({"truth": {"rate": [1, 2, 3]}}, "rate must be 2 numbers"),
        ({"estimands": "median"}, "Any other is a function of the parameters"),
        ({"estimands": lambda p: p["rate"][2]}, "asks for a parameter that arms lacks"),
        ({"estimators": "em"}, "needs a family of lifetimes"),
        ({"estimators": "guo"}, "needs a family of lifetimes"),
        ({"estimators": lambda data: {"rate": data["tim"]}}, r"test_studies.py, line \d+.*Did you mean 'time'"),
        ({"estimators": lambda data: {"rate": data["time"][:1]}}, "rate as an array of 2 numbers"),
        ({"fit": pooled}, "Give its parameters the true model's names"),
        ({"fit": "weibull"}, "fitted by a jc.model"),
        ({"covariates": {"x": [0, 1]}}, "is for a family of lifetimes"),
    ],
)
def test_a_slip_is_refused_before_anything_runs(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        study(**changes)
