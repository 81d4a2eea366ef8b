"""New rows are encoded as the fit's were, and a formula that is too large is refused before it is built."""

import time

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcensor as jc
from jaxcensor.lifetime.formulas.terms import evaluate

N = 60
RNG = np.random.default_rng(5)
G = np.resize([1, 2, 7], N)
TIMES = RNG.exponential(size=N) * np.resize([10, 20, 40], N)
TEXT = np.resize(["lo", "mid", "hi"], N)
FRAME = pd.DataFrame(
    {
        "x": RNG.uniform(1, 5, N),
        "a b": RNG.normal(size=N),
        "k": G,
        "g": pd.Categorical(G, [7, 1, 2, 9]),
        "s": pd.array(RNG.permutation(TEXT), "string"),
        "flag": pd.array(RNG.random(N) < 0.5, "boolean"),
    }
)
GROUPS = {
    "categorical": pd.Categorical(G),
    "unused level": pd.Categorical(G, [0, 1, 2, 7], ordered=True),
    "categorical floats": pd.Categorical(G * 1.0),
    "object": G.astype(str).astype(object),
    "string": pd.array(G.astype(str), "string[python]"),
    "Arrow-backed string": pd.array(G.astype(str), "string[pyarrow]"),
    "Arrow": pd.array(G.astype(str), pd.ArrowDtype(pa.large_string())),
    "Arrow dictionary": pd.arrays.ArrowExtensionArray(pa.array(G).dictionary_encode()),
}


@pytest.mark.parametrize("kind", GROUPS)
def test_a_factor_of_any_type_predicts_each_groups_own_median(kind):
    sample = jc.Sample(TIMES, TIMES, covariates={"g": GROUPS[kind]})
    fit = jc.fit(sample, "exponential", formula="g")
    medians = np.log(2) * np.array([TIMES[level == G].mean() for level in (7, 1, 2)])
    for rows in ([7, 1, 2], [7.0, 1.0, 2.0], ["7", "1", "2"], pd.Categorical([7, 1, 2], [2, 7, 1])):
        for covariates in ({"g": rows}, pd.DataFrame({"g": rows})):
            np.testing.assert_allclose(np.ravel(fit.quantile(0.5, covariates=covariates).value), medians, rtol=1e-7)
    with pytest.raises(jc.DataError, match="no level 3 of 'g'"):
        fit.quantile(0.5, covariates={"g": 3})


TERMS = [
    "x", "g", "s", "flag", "C(k)", "k", "C(g, contr.sum)", "x:s", "center(x):g", "poly(x, 2)", "bs(x, df=4)",
    "I(x - np.mean(x))", "I(x / x.max())", "I((`a b` - `a b`.mean()) / np.std(`a b`))", "C(x > np.median(x))",
    "np.log(x / np.min(x)):s", "I(s == 'lo')", "x.clip(upper=x.quantile(0.9))", "scale(x - x.iloc[0])",
    "C(np.digitize(x, np.quantile(x, [0.3, 0.6])))", "I(x * len(x))", "I(Q('a b') - np.mean(Q('x')))",
    "I(x - x[s == 'lo'].mean())", "bs(x, knots=np.quantile(x, [0.5]))", "I(center(x) * center(x) + scale(x))",
]  # fmt: skip


@given(st.lists(st.sampled_from(TERMS), min_size=1, max_size=3, unique=True), st.integers(0, N - 1))
def test_one_row_of_the_data_is_encoded_as_in_the_fit(terms, row):
    encoded, encoder = evaluate(" + ".join(terms), FRAME)
    alone = pd.DataFrame({name: [value] for name, value in FRAME.iloc[row].items()})
    np.testing.assert_allclose(encoder(alone).to_numpy(float)[0], encoded.to_numpy(float)[row], atol=1e-12)


@pytest.mark.parametrize("term", TERMS)
def test_every_term_can_predict(term):
    encoded, encoder = evaluate(term, FRAME)
    np.testing.assert_allclose(encoder(FRAME[7:9]).to_numpy(float), encoded.to_numpy(float)[7:9], atol=1e-12)


@given(st.integers(0, N - 1))
def test_predicting_for_one_row_gives_its_fitted_curve(row):
    fit = jc.fit(jc.Sample(TIMES, TIMES, covariates=FRAME), "exponential", formula="I(x - np.mean(x)) + flag")
    intercept, slope, shift = fit.params.values()
    scale = np.exp(intercept + slope * (FRAME.x[row] - FRAME.x.mean()) + shift * FRAME.flag[row])
    found = fit.survival(12.0, covariates=FRAME.iloc[row]).value
    np.testing.assert_allclose(found, np.exp(-12 / scale), rtol=1e-10)


@pytest.mark.parametrize(
    "term", ["x.rank()", "np.cumsum(x)", "np.sort(x)", "x.groupby(s).transform('mean')", "x.shift(1).fillna(0)"]
)
def test_a_term_that_depends_on_the_other_rows_is_fitted_but_does_not_predict(term):
    encoded, encoder = evaluate(f"I({term})", FRAME)
    assert encoded.shape == (N, 2)
    with pytest.raises(jc.DataError, match="depend on the other rows"):
        encoder(FRAME)


def test_numbers_stay_numbers_in_new_rows():
    encoder = evaluate("k + exp10(x)", FRAME)[1]
    assert encoder(pd.DataFrame({"k": pd.Categorical([7]), "x": ["2"]})).to_numpy().tolist() == [[1, 7, 100]]
    with pytest.raises(jc.DataError, match="'k' is 'high'"):
        encoder(pd.DataFrame({"k": ["high"], "x": [2]}))


WIDE = pd.DataFrame(RNG.integers(0, 40, (5000, 24)), columns=[f"x{i}" for i in range(24)]).assign(
    s=np.resize(TEXT, 5000)
)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("C(x0):C(x1):C(x2)", "64,001 columns"),
        ("C(x0 + 40 * x1):s:poly(x2, 3)", "columns"),
        ("bs(bs(x0, df=90), df=90)", "columns"),
        ("hashed(s, levels=10**8)", "columns"),
        (":".join(f"C(x{i} > 5)" for i in range(10)), "limit of 8 factors"),
        ("poly(x0, 100000)", "limit of 100 "),
        ("bs(x0, degree=10**5)", "limit of 100 "),
        ("*".join(WIDE.columns[:20]), "limit of 1,000 terms"),
        (f"({'+'.join(WIDE.columns)})**3", "limit of 1,000 terms"),
        ("(x0 + x1)**99", "too many terms"),
        ("I(x0 + 9**9**9)", "too large"),
        ("I(x0 + abs(9)**I(9)**9)", "too large"),
        ("I(x0 + (1 << 10**10))", "too large"),
        ("C(x0, levels=[1] * 10**10)", "too large"),
        ("I(s * 10**9)", "too large"),
        ("I(x0" + " + 1" * 3000 + ")", "nested too deeply"),
        ("C(s, 'lo')", r"write C\(s, contr.treatment\('lo'\)\)"),
        ("C(s, [1, 2])", "cannot be applied"),
    ],
    ids=lambda text: text[:30],
)
def test_limits(formula, message):
    start = time.process_time()
    with pytest.raises(jc.DataError, match=message):
        evaluate(formula, WIDE)
    assert time.process_time() - start < 2


def test_the_advised_reference_level_works():
    encoded = evaluate("C(s, contr.treatment('lo'))", FRAME)[0].to_numpy(float)
    np.testing.assert_array_equal(encoded[:, 1:].sum(axis=1) == 0, (FRAME.s == "lo").to_numpy(bool))


def test_draws_and_resamples_have_limits():
    sample = jc.Sample(TIMES, TIMES)
    with pytest.raises(ValueError, match="draws is 1,000,000,000, above the limit"):
        jc.posterior(sample, "exponential", draws=10**9)
    with pytest.raises(ValueError, match="resamples is 1,000,000,000, above the limit"):
        jc.fit(sample, "exponential").bootstrap(10**9)
