"""A folder never mixes the results of an edited function with the old ones, and no JAX setting counts as an edit."""

import contextlib
import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import jaxcensor as jc
from jaxcensor.study.running import workers
from tests.study.oracle import assert_same_table


def study(estimator, replications=20, **changes):
    return jc.Study("exponential", {"scale": 2}, [4, 9], estimators=[estimator], replications=replications, **changes)


def by_size(factor):
    def mean(sample):
        return {"scale": sample.lower.mean() * (factor if sample.n > 5 else 1.0)}

    return mean


def by_callback(value=1.0, error=1.0):
    def outside(lower):
        return np.float32(np.mean(lower) * np.array([value, error / 3]))

    def mean(sample):
        shape = jax.ShapeDtypeStruct((2,), np.float32)
        return {"scale": tuple(jax.pure_callback(outside, shape, sample.lower, vmap_method="sequential"))}

    return mean


@pytest.mark.core
def test_an_edit_that_shows_only_at_a_later_n_is_refused(tmp_path):
    same = by_size(1.0)
    study(same).run(tmp_path)
    assert study(same, 30).run(tmp_path).summary().replications.tolist() == [30, 30]
    with pytest.raises(ValueError, match="differs in estimators"):
        study(by_size(1.1), 40).run(tmp_path)

    # The first release stored only the digest at the first n.
    manifest = json.loads((tmp_path / "study.json").read_text())
    del manifest["further_digests"]
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match=r"other estimates of scale by mean in cell 1"):
        study(by_size(1.1), 40).run(tmp_path)
    study(same, 40).run(tmp_path)


@pytest.mark.parametrize("edit", [{"value": 1.001}, {"error": 2.0}])
def test_an_edited_callback_is_refused_and_any_other_is_said_to_be_unchecked(tmp_path, edit):
    same = by_callback()
    study(same).run(tmp_path)
    with pytest.warns(UserWarning, match="pure_callback, so it cannot be checked"):
        study(same, 30).run(tmp_path)
    with pytest.raises(ValueError, match="holds a different study"):
        study(by_callback(**edit), 40).run(tmp_path)


def test_a_prior_that_was_stored_in_another_order_resumes_unless_it_was_changed(tmp_path):
    def with_prior(*numbers):
        bayes = jc.Bayes("lindley", {"scale": dist.Weibull(*numbers)})
        return jc.Study("exponential", {"scale": 2}, 30, estimators=[bayes], replications=20)

    old = with_prior(3, 2)
    old._definition["estimators"][0]["prior"]["scale"], old._further_digests = "Weibull(2, 3)", []
    expected = old.run(tmp_path).summary()
    manifest = json.loads((tmp_path / "study.json").read_text())
    (tmp_path / "study.json").write_text(json.dumps({k: manifest[k] for k in ("format", "definition", "versions")}))
    for changed in ((2, 3), (3, 4)):
        with pytest.raises(ValueError, match="holds a different study"):
            with_prior(*changed).run(tmp_path)
    assert_same_table(with_prior(3, 2).run(tmp_path).summary(), expected)


def dropout(key, t):
    end = 3 * jax.random.exponential(jax.random.split(key)[1], t.shape)
    return jnp.minimum(t, end), jnp.where(t <= end, t, jnp.inf)


def jittered(sample, key):
    total = (sample.lower * jnp.ones((2, 1), jnp.float32)).mean() + jnp.isfinite(sample.upper).sum()
    return {"scale": total + jax.random.normal(key) + jax.random.normal(jax.random.key(1))}


def own_study():
    return study(jittered, designs=jc.designs.Custom(dropout))


@pytest.fixture(scope="module")
def begun(tmp_path_factory):
    own_study().run(folder := tmp_path_factory.mktemp("begun"))
    return folder


@contextlib.contextmanager
def globally(name, value):
    before = getattr(jax.config, name)
    jax.config.update(name, value)
    try:
        yield
    finally:
        jax.config.update(name, before)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("jax_threefry_partitionable", False),
        ("jax_default_prng_impl", "rbg"),
        ("jax_numpy_rank_promotion", "raise"),
        ("jax_numpy_dtype_promotion", "strict"),
        ("jax_enable_x64", True),
    ],
)
def test_no_global_setting_changes_the_data_or_blocks_a_resume(name, value, begun, tmp_path, monkeypatch):
    folder = Path(shutil.copytree(begun, tmp_path / "copy"))
    with globally(name, value):
        again = own_study()
        assert_same_table(again.run().summary(), pd.read_csv(begun / "summary.csv"))
        monkeypatch.setattr(workers, "perform", None)
        again.run(folder)
    assert (folder / "study.json").read_text() == (begun / "study.json").read_text()
