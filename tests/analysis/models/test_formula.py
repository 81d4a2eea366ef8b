"""Regression. Most tests fit the Weibull with three columns to 64 rows, which is one compiled program."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxcensor as jc
from tests.support import data, reference

N = 64


@cache
def study(late=False):
    """Rows of all four kinds, with counts."""
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"x": rng.normal(size=N), "z": rng.normal(size=N), "group": np.resize(["a", "b", "c"], N)})
    t = np.exp(1 + 0.5 * frame.x - 0.3 * frame.z).to_numpy() * rng.weibull(1.6, N)
    kind = rng.integers(4, size=N)
    lower = np.choose(kind, [t, 0 * t, t * rng.uniform(0.5, 1, N), t * rng.uniform(0.5, 1, N)])
    upper = np.choose(kind, [t, t * rng.uniform(1, 2, N), np.inf * t, t * rng.uniform(1, 2, N)])
    return jc.Sample(lower, upper, rng.integers(1, 4, N), lower * rng.uniform(0, 0.8, N) if late else None, frame)


def with_columns(sample=None, **columns):
    sample = sample or study()
    return jc.Sample(sample.lower, sample.upper, sample.count, None, sample.covariates.assign(**columns))


@pytest.mark.parametrize("dataset", reference("regression"))
@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic"])
def test_survreg_figures(dataset, family):
    wanted = reference("regression")[dataset][family]
    fit = jc.fit(data(dataset), family, formula=wanted["formula"])
    for name, value in wanted["coef"].items():
        assert fit.params[name.strip("()")] == pytest.approx(value, rel=1e-5)
        assert fit.stderr[name.strip("()")] == pytest.approx(wanted["stderr"][name], rel=1e-5)
    sigma = fit.params["sdlog"] if family == "lognormal" else 1 / fit.params["shape"]
    assert (sigma, fit.loglik) == pytest.approx((wanted["sigma"], wanted["loglik"]), rel=1e-8)


def _accelerated(law):
    return lambda p, eta: (lambda t: law(p, np.exp(eta)).logsf(t), lambda t: law(p, np.exp(eta)).logpdf(t))


def _proportional(law):
    return lambda p, eta: (
        lambda t: np.exp(eta) * law(p).logsf(t),
        lambda t: eta + law(p).logpdf(t) + np.expm1(eta) * law(p).logsf(t),
    )


MODELS = {
    ("gamma", "aft"): (["shape", "Intercept"], _accelerated(lambda p, s: stats.gamma(p["shape"], scale=s))),
    ("lognormal", "ph"): (
        ["meanlog", "sdlog"],
        _proportional(lambda p: stats.lognorm(p["sdlog"], scale=np.exp(p["meanlog"]))),
    ),
    ("gompertz", "ph"): (
        ["shape", "Intercept"],
        _proportional(lambda p: stats.gompertz(1 / p["shape"], scale=1 / p["shape"])),
    ),
}


# Only the left-censored rows start at 0, so the gamma's likelihood is higher still as its shape goes to 0.
@pytest.mark.filterwarnings("ignore:.*in the limit where shape goes to 0")
@pytest.mark.parametrize(("family", "effect"), MODELS)
def test_the_fit_is_the_peak_of_scipys_likelihood_for_every_kind_of_row(family, effect):
    sample, (own, curves) = study(late=True), MODELS[family, effect]
    fit = jc.fit(sample, family, formula="x + z", effect=effect)
    assert list(fit.params) == [*own, "x", "z"]

    def loglik(values):
        p = dict(zip(fit.params, values, strict=True))
        log_sf, log_pdf = curves(p, p.get("Intercept", 0) + sample.covariates[["x", "z"]].to_numpy() @ values[2:])
        with np.errstate(all="ignore"):
            mass = np.log(np.exp(log_sf(sample.lower)) - np.exp(log_sf(sample.upper)))
            rows = np.where(sample.lower == sample.upper, log_pdf(sample.lower), mass) - log_sf(sample.entry)
        return sample.count @ rows

    at, steps = np.array(list(fit.params.values())), 1e-3 * np.diag(list(fit.stderr.values()))
    assert fit.loglik == pytest.approx(loglik(at), rel=1e-11)
    assert max(abs(loglik(at + h) - loglik(at - h)) for h in steps) < 2e-8
    curvature = [
        [loglik(at + h + k) - loglik(at + h - k) - loglik(at - h + k) + loglik(at - h - k) for h in steps]
        for k in steps
    ]
    np.testing.assert_allclose(-4 * steps @ np.linalg.inv(curvature) @ steps, fit.cov, rtol=1e-3)


def test_the_weibull_is_one_model_under_either_effect():
    aft, ph = (jc.fit(study(), formula="x + z", effect=effect) for effect in ("aft", "ph"))
    shape = aft.params["shape"]
    wanted = {name: value if name == "shape" else -shape * value for name, value in aft.params.items()}
    assert ph.params == pytest.approx(wanted, rel=1e-8)
    rows = {"x": [-1, 2], "z": 0.5}
    np.testing.assert_allclose(ph.survival([1, 4], covariates=rows), aft.survival([1, 4], covariates=rows), rtol=1e-6)


def test_a_cure_model_with_covariates():
    rng = np.random.default_rng(0)
    x = rng.normal(size=250)
    t = np.where(rng.random(250) < 0.3, np.inf, np.exp(1 + 0.5 * x) * rng.weibull(2, 250))
    failed, t = t < 12, np.minimum(t, 12)
    fit = jc.fit(jc.Sample.right_censored(t, failed, covariates={"x": x}), "weibull_cure", formula="x")

    def loss(p):
        z = (t / np.exp(p[2] + p[3] * x)) ** p[0]
        return -np.log(np.where(failed, (1 - p[1]) * p[0] * z / t, 1 - p[1]) * np.exp(-z) + ~failed * p[1]).sum()

    found = optimize.minimize(loss, [2, 0.3, 1, 0.5], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    assert list(fit.params) == ["shape", "cured", "Intercept", "x"]
    np.testing.assert_allclose(list(fit.params.values()), found.x, rtol=1e-6)


@given(st.floats(-12, 12), st.floats(-12, 12), st.floats(-1e5, 1e5))
def test_the_units_and_origins_of_columns_do_not_matter(a, b, origin):
    frame, plain = study().covariates, jc.fit(study(), formula="x + z")
    fit = jc.fit(with_columns(x=(frame.x + origin) * 10**a, z=frame.z * 10**b), formula="x + z")
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-7)
    for name, factor in (("shape", 1), ("x", 10**a), ("z", 10**b)):
        assert fit.params[name] * factor == pytest.approx(plain.params[name], rel=1e-7)
        assert fit.stderr[name] * factor == pytest.approx(plain.stderr[name], rel=1e-6)


@pytest.mark.parametrize(
    ("origin", "unit", "dtype"),
    [(2010, 5, "int16"), (1.7e9, 3e7, "int32"), (1.7e9, 5e5, "int64"), (1.7e9, 5e4, "int64"), (1.7e18, 3e16, "int64")],
)
def test_years_and_epoch_times_with_their_squares(origin, unit, dtype):
    raw = (origin + unit * study().covariates.x).astype(dtype)
    centred = jc.fit(with_columns(x=(raw - origin) / unit), formula="x + I(x**2)")
    fit = jc.fit(with_columns(x=raw), formula="x + I(x**2)")
    assert fit.loglik == pytest.approx(centred.loglik, abs=1e-5)
    for name, factor in (("shape", 1), ("I(x ** 2)", unit**2)):
        assert fit.params[name] * factor == pytest.approx(centred.params[name], rel=1e-5)
        assert fit.stderr[name] * factor == pytest.approx(centred.stderr[name], rel=1e-5)
    if origin / unit > 1e3:
        with pytest.warns(jc.ApproximationWarning, match="center"):
            fit.survival(2, covariates={"x": origin})
    else:
        wanted = centred.survival(2, covariates={"x": 0})
        np.testing.assert_allclose(fit.survival(2, covariates={"x": int(origin)}), wanted, rtol=1e-4)


def test_predictions_for_new_rows_use_the_levels_and_centre_of_the_fit():
    sample = with_columns(group=np.resize(["a", "b"], N))
    fit = jc.fit(sample, formula="center(x) + C(group)")
    shape, *coefficients = fit.params.values()
    x = np.column_stack([[1, 1], np.array([3, 5]) - sample.covariates.x.mean(), [1, 1]])
    median = fit.quantile(0.5, covariates=pd.DataFrame({"x": [3, 5], "group": "b", "other": None}, index=[7, 2]))
    np.testing.assert_allclose(median.value, stats.weibull_min(shape, scale=np.exp(x @ coefficients)).median())
    slopes = np.column_stack([np.full(2, -np.log(np.log(2)) / shape**2), x])
    error = np.sqrt(np.einsum("ij,jk,ik->i", slopes, fit.cov, slopes))
    np.testing.assert_allclose(median.high, median.value * np.exp(stats.norm.ppf(0.975) * error))
    for rows, message in [
        ({"x": 1, "group": "new"}, "no level 'new'"),
        ({"x": 1}, "Unknown column 'group'"),
        ({"x": [1, None], "group": "a"}, "row 2.*'x' is missing"),
        ({"x": "old", "group": "a"}, "cannot be applied"),
        ({"x": [1, 2], "group": ["a", "b", "a"]}, "unequal lengths"),
    ]:
        with pytest.raises(jc.DataError, match=message):
            fit.quantile(0.5, covariates=rows)


@pytest.mark.core
def test_a_fixed_coefficient_is_an_offset():
    sample = study()
    factor = np.exp(-0.5 * sample.covariates.x.to_numpy())
    divided = jc.Sample(sample.lower * factor, sample.upper * factor, sample.count, None, sample.covariates)
    fit = jc.fit(sample, formula="x + z", fixed={"x": 0.5})
    assert fit.params == pytest.approx(jc.fit(divided, formula="x + z", fixed={"x": 0}).params | {"x": 0.5}, rel=1e-8)


@pytest.mark.parametrize(
    ("formula", "columns", "message"),
    [
        ("x + z + w", {"w": lambda f: 2 * f.x - f.z}, "'w' is collinear with 'x', 'z'"),
        ("x + w", {"w": 3.0}, "'w' is collinear with 'Intercept'"),
        ("x + w", {"w": 0.0}, "'w' is 0 in every row"),
        ("x + w", {"w": lambda f: f.x.mask(f.index == 4)}, "row 5.*'w' is missing"),
        ("C(w)", {"w": lambda f: f.group.mask(f.index == 4)}, "row 5.*'w' is missing"),
        ("lag", {"lag": lambda f: f.group.mask(f.index == 4)}, "row 5.*'lag' is missing"),
        ("Q('a b')", {"a b": lambda f: f.group.mask(f.index == 4)}, "row 5.*'a b' is missing"),
        ("np.log(`a b`)", {"a b": lambda f: abs(f.index - 2)}, "row 3.*not finite"),
        ("w", {"w": ["1", "2", "1", "?"] * 16}, r"row 4.*'\?' among numbers"),
        ("x + grop", {}, "Did you mean 'group'"),
        ("x + C(group", {}, "cannot be read"),
        ("x ~ z", {}, "right-hand side"),
        ("shape", {"shape": lambda f: f.x}, "name of a parameter"),
        ("w", {"w": pd.date_range("2020", periods=N)}, "dates"),
        ("w", {"w": [f"unit {i}" for i in range(N)]}, "every row has its own"),
    ],
)
def test_what_cannot_be_used_is_named(formula, columns, message):
    with pytest.raises(jc.DataError, match=message):
        jc.fit(with_columns(**columns), formula=formula)


def test_a_column_that_the_reader_doubted_stops_a_formula(tmp_path):
    doses = ["1", "2", "1", "2", "high", "1", "2", "1"]
    lines = [f"{t + 1},{t + 2},{dose},{t % 3}" for t, dose in enumerate(doses)]
    (tmp_path / "a.csv").write_text("\n".join(["lower,upper,dose,w", *lines]))
    sample = jc.read(tmp_path / "a.csv")
    for part in (sample, sample[:7]):
        for formula in ("dose", "C(dose > 1)", "C(dose) + w:dose"):
            with pytest.raises(jc.DataError, match="line 6 has 'high'"):
                jc.fit(part, formula=formula)
    assert "C(dose)[T.high]" in jc.fit(sample, formula="C(dose)").params


def _opened(running=False, failed=False, **columns):
    """The study with some rows made right-censored, and some left-censored."""
    sample = study()
    t = np.where(sample.lower > 0, sample.lower, sample.upper)
    lower = np.select([np.resize(running, N), np.resize(failed, N)], [t, 0], sample.lower)
    upper = np.select([np.resize(running, N), np.resize(failed, N)], [np.inf, t], sample.upper)
    return jc.Sample(lower, upper, sample.count, None, sample.covariates.assign(**columns))


_X, _Z, _GROUP = (study().covariates[name].to_numpy() for name in ("x", "z", "group"))


@pytest.mark.parametrize(
    ("sample", "formula", "message"),
    [
        (_opened(_GROUP == "b"), "C(group)", r"no failures where group = 'b' \(21 rows\)"),
        (_opened(_GROUP == "a"), "C(group)", "no failures where group = 'a'"),
        (_opened(failed=_GROUP == "c"), "C(group)", "had failed when first seen where group = 'c'"),
        (_opened(_X > 1, z=1 * (_X > 1)), "x + z", "no failures where z = 1"),
        (_opened((_X > 0) & (_Z > 0), x=1 * (_X > 0), z=1 * (_Z > 0)), "x * z", "where x = 1 and z = 1"),
        (_opened(_X > 0, z=np.maximum(_X, 0)), "x + z", "of 'z' separates"),
        (_opened(_X > _Z, _X <= _Z), "x + z", "'x', 'z' separates"),
    ],
)
def test_separation_is_named(sample, formula, message):
    with pytest.raises(jc.EstimationError, match=message) as caught:
        jc.fit(sample, formula=formula)
    assert caught.value.status == "boundary"


def test_a_value_without_failures_is_not_blamed_when_it_has_no_coefficient_of_its_own():
    # The failures lie exactly on a plane, so the shape grows without limit.
    x = np.resize([0.0, 1, 2], N)
    t = np.exp(x + _Z)
    sample = jc.Sample.right_censored(np.where(x == 2, t / 2, t), x < 2, covariates={"x": x, "z": _Z})
    with pytest.raises(jc.EstimationError) as caught:
        jc.fit(sample, formula="x + z")
    assert "no failures" not in str(caught.value)
