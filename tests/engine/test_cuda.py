"""Every batched program lowers for CUDA, with no host callback. Nothing is compiled: programs return zeros."""

import re
from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.special import betainc

import jaxcensor as jc
from jaxcensor import engine
from jaxcensor.analysis.methods import BAYES as POSTERIORS
from jaxcensor.analysis.methods import CLASSICAL as METHODS
from jaxcensor.analysis.methods import INTERVALS
from jaxcensor.engine import batch, programs
from jaxcensor.families import CATALOGUE
from jaxcensor.numerics import xla
from jaxcensor.study.running import workers

pytestmark = pytest.mark.filterwarnings("ignore")

D = jc.designs
TIMES = np.random.default_rng(0).weibull(1.5, (4, 16))
BATCH = jc.Sample(TIMES, 2 * TIMES)


@pytest.fixture
def lowered(monkeypatch, always_compiled):
    """The size of each program that was lowered."""
    monkeypatch.setattr(batch, "cores", lambda: 1)
    monkeypatch.setattr(workers, "cores", lambda: 1)
    monkeypatch.setattr(programs, "_slots", OrderedDict())
    sizes, build = [], programs.build

    def exporting(what, function, leaves, device, effort):
        if effort in ("quick", "repeated", "light"):
            return build(what, function, leaves, device, effort)
        with monkeypatch.context() as patch:
            patch.setattr(xla, "unfused", lambda: True)
            exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*leaves)
        text = exported.mlir_module()
        assert not re.search(r"custom_call @\w*(callback|lapack|python)|stablehlo\.(send|recv|\w+feed)", text)
        sizes.append(len(text))
        return lambda *_: exported.out_tree.unflatten([np.zeros(x.shape, x.dtype) for x in exported.out_avals])

    monkeypatch.setattr(programs, "build", exporting)
    return sizes


def test_a_host_callback_would_be_caught(lowered):
    with pytest.raises(ValueError, match="lowering platform cuda"):
        engine.run(lambda x: jax.pure_callback(np.sin, x, x, vmap_method="sequential"), (np.ones(4),))


@pytest.mark.parametrize("method", METHODS)
def test_classical_methods(lowered, method):
    ranked = METHODS[method].ranked
    jc.fit(
        jc.Sample(TIMES, TIMES) if ranked else BATCH, "exponential" if method.startswith("guo") else "weibull", method
    )
    assert len(lowered) == 1 + (method != "mle" and not ranked)


@pytest.mark.parametrize("family", [*CATALOGUE, "weibull_cure"])
def test_families(lowered, family):
    jc.fit(BATCH, family)
    assert len(lowered) == 1


@pytest.mark.parametrize(
    ("returns", "formula"),
    [("cdf", lambda t, a: betainc(a, 2.0, -jnp.expm1(-t))), ("hazard", lambda t, a: a * jnp.arctan(t))],
)
def test_the_incomplete_beta_and_numerical_integrals(lowered, returns, formula):
    jc.fit(BATCH, jc.family(a=jc.positive, returns=returns)(formula), search="wide")
    assert len(lowered) == 1


def test_optax_float32_and_regression(lowered):
    jc.fit(BATCH, solver="lbfgs")
    with jc.using(precision="float32"):
        jc.fit(BATCH)
    jc.fit(jc.Sample(TIMES, TIMES, entry=TIMES / 2, covariates=pd.DataFrame({"x": np.arange(16.0)})), formula="x")
    assert len(lowered) == 3


CAUSES = np.broadcast_to(np.arange(16) % 2 + 1, TIMES.shape)
GROUPS = pd.DataFrame({"x": np.arange(16.0) % 2})


@pytest.mark.parametrize(
    ("family", "columns", "options"),
    [
        pytest.param(jc.mixture("exponential", "exponential"), {}, {}, id="mixture"),
        pytest.param(jc.competing("exponential", "exponential"), {"cause": CAUSES}, {}, id="competing"),
        pytest.param(jc.spline(1), {}, {}, id="spline"),
        pytest.param("weibull", {"cutoff": 3 * TIMES}, {}, id="cutoff"),
        pytest.param("weibull", {"covariates": GROUPS}, {"formula": {"shape": "x"}}, id="ancillary"),
        pytest.param("weibull", {}, {"robust": True}, id="sandwich"),
    ],
)
def test_models(lowered, family, columns, options):
    jc.fit(jc.Sample(TIMES, 2 * TIMES, **columns), family, **options)
    assert len(lowered) == 1 + ("robust" in options)


def test_conditional_quantities_incidence_and_stress_strength(lowered):
    jc.fit(BATCH).mean(given=1, up_to=2)
    jc.fit(jc.Sample(TIMES, TIMES, cause=CAUSES), jc.competing("exponential", "exponential")).incidence(1, 1)
    jc.fit(jc.Sample(TIMES, TIMES, covariates=GROUPS), formula="x").stress_strength({"x": 1}, {"x": 0})
    assert len(lowered) == 6


def test_intervals_predictions_and_the_bootstrap(lowered):
    fit = jc.fit(BATCH)
    for method in list(INTERVALS)[2:]:
        fit.interval(method=method)
    fit.quantile(0.1)
    jc.fit(jc.Sample(TIMES, TIMES)).goodness(resamples=9)
    jc.fit(BATCH[0]).bootstrap(100)
    assert len(lowered) >= 7


@pytest.mark.parametrize("design", [D.TypeI(9), D.TypeII(16), D.Hybrid(16, 9)], ids=repr)
def test_expectations_under_a_design(lowered, design):
    jc.fit(jc.Sample(TIMES, TIMES), "exponential").interval(method="rstar", design=design)
    assert len(lowered) == 2


@pytest.mark.parametrize("method", [method for method in POSTERIORS if method != "nuts"])
def test_bayes_methods(lowered, method):
    post = jc.posterior(BATCH, method=method)
    post.interval() if method in ("importance", "quadrature") else post.estimate(jc.Linex(1))
    assert len(lowered) == 3


def test_a_studys_steps_and_every_design(lowered):
    designs = [
        *(D.Complete(), D.TypeI(1), D.TypeII(0.5), D.Hybrid(4, 1), D.Progressive([1, 2]), D.RandomRight(1)),
        *(D.Middle(1, 1), D.Visits(3, 1), D.CurrentStatus(1), D.Grouped([1, 2])),
        *(D.AdaptiveProgressive("binomial", 1, failures=4, p=0.5), D.ProgressiveHybrid("even", 1, failures=4)),
        *(D.FirstFailure([1, 0], 2), D.UnifiedHybrid(4, 2, 2, 1), D.ProgressiveInterval([1, 2], 0.5)),
    ]
    jc.Study("exponential", {"scale": 1}, 8, designs, replications=4).run(keep=True)
    steps = len(lowered)
    climbs, reports, simulated_information = 2, 1, 4
    assert steps == len(designs) + climbs + reports + simulated_information
    jc.Study(
        "exponential",
        {"scale": 1},
        8,
        None,
        ["guo", jc.Bayes(), lambda s: {"scale": s.lower.sum()}],
        4,
        estimands=["scale", "new_unit"],
    ).run()
    assert len(lowered) >= steps + 3
