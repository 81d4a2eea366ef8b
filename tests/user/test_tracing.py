"""What a newcomer writes, and is told."""

import linecache
import math
import re
from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special

import jaxcensor as jc

DATA = {"t": [1.0, 2.0, 5.0], "seen": [1, 0, 1], "flag": [True, False, True], "lot": ["a", "b", "a"], "x": [0.0, 1.0]}
TABLE = np.array([0.5, 2.0])


def in_place(data, rate):
    data["t"][0] = rate


def looping(data, rate):
    while rate > 1:
        rate = rate / 2


def helper(t):
    return np.log(t)


SLIPS = [
    (lambda data, rate: data["t"] if rate > 1 else -data["t"], r"Write jnp.where\(condition"),
    (lambda data, rate: max(rate, 1) * data["t"], "jnp.maximum"),
    (lambda data, rate: np.log(rate) * data["t"], "Call jax.numpy and jax.scipy"),
    (lambda data, rate: special.gammaln(data["t"]) * rate, "Call jax.numpy and jax.scipy"),
    (lambda data, rate: TABLE[data["seen"]] * rate, "wrap it in jnp.asarray"),
    (lambda data, rate: math.log(rate) * data["t"], "the math module.*Call jax.numpy"),
    (lambda data, rate: rate * data["t"][data["flag"]], r"jnp.where\(mask"),
    (lambda data, rate: rate * data["t"][: data["seen"].sum()], "mask the rest with jnp.where"),
    (lambda data, rate: rate * jnp.ones(data["seen"].sum()), r"as in len\(x\)"),
    (lambda data, rate: [rate, 1][data["seen"][0]], "index JAX arrays, not lists"),
    (lambda data, rate: rate * data["t"] * data["x"], r"t \(3\).*x \(2\).*Make the shapes agree"),
    (lambda data, rate: rate * data["t"][:, None] * data["seen"], r"returns shape \(3, 3\).*a term for each"),
    (lambda data, rate: rate * data["t"][data["x"]], r"index.astype\(int\)"),
    (lambda data, rate: rate * data["t"][3], "index 3 is outside an axis of length 3. Count from 0 to 2"),
    (lambda data, rate: rate * data["t"][-4], "index -4 is outside"),
    (lambda data, rate: jnp.where(~data["seen"], rate, 0), "Write x == 0"),
    (lambda data, rate: jnp.where(~data["x"], rate, 0), r"as in \(x == 1\)"),
    (lambda data, rate: -data["flag"] * rate, r"as in 1.0 \* x"),
    (lambda data, rate: jnp.sum([rate, data["t"][0]]), "jnp.stack"),
    (lambda data, rate: rate * data["sen"], "Did you mean 'seen'"),
    (lambda data, rate: rate * data["lot"], "holds text.*pandas.factorize"),
    (lambda data, rate: rate * data.t, r"Write data\['t'\]"),
    (lambda data, rate: rate * data.shape[0], r"no .shape. Write data\['t'\]"),
    (lambda data, rate: rate * data["t"].to_numpy(), "arrive as JAX arrays"),
    (lambda data, rate: rate * missing, "'missing' is not defined"),  # noqa: F821
    (lambda data, rate: (rate, data["t"]), "must return the log-likelihood's terms"),
    (lambda data, rate: rate * TABLE, "reads none of its data"),
]


def refusal(function):
    with pytest.raises(ValueError) as caught:
        jc.fit(DATA, jc.model(rate=jc.positive)(function))
    return caught


@pytest.mark.core
@pytest.mark.parametrize(("function", "cure"), SLIPS, ids=range(len(SLIPS)))
def test_a_slip_gets_its_line_and_a_cure(function, cure):
    line = function.__code__.co_firstlineno
    # The line itself is quoted, and here it holds the cure's words too.
    place, _, told = str(refusal(function).value).rpartition(linecache.getline(__file__, line).strip())
    assert place.startswith(f"test_tracing.py, line {line},")
    assert re.search(cure, told), told


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (in_place, r'in in_place \(data\["t"\]\[0\] = rate\).*x.at\[i\].set'),
        (looping, r"in looping \(while rate > 1:\).*a loop of jax.lax"),
        (lambda data, rate: rate * helper(data["t"]), r"in helper \(return np.log\(t\)\)"),
    ],
)
def test_the_innermost_line_is_quoted(function, message):
    refusal(function).match(message)


@jc.model(rate=jc.positive)
def censored(data, rate):
    return data["seen"] * jnp.log(rate) - rate * data["t"]


@pytest.mark.parametrize(
    "draw",
    [
        lambda key, n, rate: {"t": np.random.default_rng(0).exponential(size=n) / rate, "seen": jnp.ones(n)},
        lambda key, n, rate: {"t": jax.random.exponential(key, (n,)), "seen": np.random.default_rng().random(n)},
    ],
)
def test_a_simulator_that_draws_with_numpy_is_refused(draw):
    mine = jc.model(rate=jc.positive)(censored.function)
    mine.simulator(draw)
    with pytest.raises(ValueError, match=r"would be the same in every data set. Write jax.random"):
        jc.simulate(mine, {"rate": 1}, n=5)


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"t": [1, 2, 5], "seen": [True, False, True], "lot": list("aba"), "unread": np.nan}, [7, 3, 5]),
        pd.DataFrame({"t": [1.5, 1.5, 5], "seen": [True, False, True]}).convert_dtypes(),
        pd.DataFrame({"t": np.float32([1, 2, 5]), "seen": pd.Categorical([1, 0, 1])}),
        pl.DataFrame({"t": [1, 2, 5], "seen": [True, False, True], "lot": list("aba"), "unread": [None, 1, 2]}),
        pl.DataFrame({"t": [1, 2, 5], "seen": [1, 0, 1]}).to_arrow(),
        np.array([(1, 1), (2, 0), (5, 1)], [("t", float), ("seen", np.uint8)]),
        {"t": [Decimal(1), Decimal(2), Decimal(5)], "seen": np.array([1, 0, 1], object)},
    ],
    ids=["pandas", "nullable", "categories", "polars", "arrow", "records", "objects"],
)
def test_any_table_is_taken(data):
    assert jc.fit(data, censored).params["rate"] == pytest.approx(2 / 8)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"t": [1, np.nan], "seen": [1, 1]}, r"t\[1\] is NaN \(missing\), and censored reads it. Remove"),
        ({"t": [1, None], "seen": [1, 1]}, r"t\[1\] is NaN"),
        ({"t": np.ma.array([1, 2], mask=[0, 1]), "seen": [1, 1]}, r"t\[1\] is NaN"),
        (pd.DataFrame({"t": [1, 2], "seen": pd.array([True, None])}), r"seen\[1\] is NaN"),
        (pl.DataFrame({"t": [1, 2], "seen": [True, None]}), r"seen\[1\] is NaN"),
        (pl.DataFrame({"t": [1, 2], "seen": ["yes", None]}), "'seen' holds text"),
        (pd.DataFrame({"t": pd.to_datetime(["2020-01-01"]), "seen": [1]}), "'t' holds text or dates"),
        (pd.DataFrame([[1, 2, 1]], columns=["t", "t", "seen"]), "Two columns are called 't'"),
        ({"t": [[1, 2], [3]], "seen": [1, 1]}, "rows of 't' differ in length. Pad"),
        ({"t": [], "seen": []}, "'t' is empty"),
        (pl.LazyFrame({"t": [1]}), r"collect\(\)"),
        (pd.Series([1.0, 2.0]), "got Series. Name the arrays"),
        (np.ones(3), "got ndarray. Name the arrays"),
        ("times.csv", "pandas.read_csv"),
    ],
)
def test_data_that_cannot_be_used_are_named(data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jc.fit(data, censored)
