import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcensor as jc

pytestmark = pytest.mark.core

INF, NAN = np.inf, np.nan


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("lower", NAN, "lower is NaN"),
        ("upper", NAN, "upper is NaN"),
        ("count", NAN, "count is NaN"),
        ("entry", NAN, "entry is NaN"),
        ("lower", -1, r"lower \(-1\) is negative"),
        ("upper", -1, r"upper \(-1\) is negative"),
        ("count", -2, r"count \(-2\) is negative"),
        ("entry", -1, r"entry \(-1\) is negative"),
        ("lower", INF, "lower is infinite"),
        ("count", INF, "count is infinite"),
        ("lower", 9, r"lower \(9\) is above upper \(4\)"),
        ("entry", 5, r"entry \(5\) is after the row's own time"),
        ("entry", 3, r"entry \(3\) is after lower"),
        ("lower", "soon", "not a number"),
    ],
)
def test_a_bad_cell_names_its_row(column, value, cause):
    columns = {"lower": [1, 2, 3], "upper": [1, 4, INF], "count": [1, 1, 1], "entry": [0, 0, 0]}
    columns[column][1] = value
    with pytest.raises(jc.DataError, match=rf"row 2 \(index 1\).*{cause}") as caught:
        jc.Sample(**columns)
    assert caught.value.row == 1 and "index" not in caught.value.cause


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.Sample([1, 2, 3], [1, 2]), "row 3 .*unequal lengths"),
        (lambda: jc.Sample([1, 2], [1, 2], covariates={"x": [1]}), "row 2 .*unequal lengths"),
        (lambda: jc.Sample([1, 2], [1, 2], covariates={"x": [1], "y": [1, 2]}), "covariates"),
        (lambda: jc.Sample([[1, 2], [1]], [[1, 2], [1]]), "unequal lengths"),
        (lambda: jc.Sample([], []), "no rows"),
        (lambda: jc.Sample([1], [1], count=[0]), "no rows"),
        (lambda: jc.Sample([1, 0], [1, 0]), "row 2 .*time 0"),
        (lambda: jc.Sample(np.ma.array([1, 2], mask=[0, 1]), [1, 2]), "row 2 .*NaN"),
        (lambda: jc.Sample(np.array([1], "m8[D]"), [1]), "real numbers"),
        (lambda: jc.Sample.right_censored([1, 2], [1, 2]), "row 2 .*event is 2"),
        (lambda: jc.Sample.current_status([1, -2], [0, 1]), "row 2 .*negative"),
        (lambda: jc.Sample.grouped([0, 2, 2], [1, 1]), "row 2 .*must increase"),
        (lambda: jc.Sample.grouped([0, 1, 2], [1]), "unequal lengths"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(jc.DataError, match=message):
        build()


@given(st.integers(0, 1199), st.integers(0, 999))
def test_a_bad_cell_is_found_anywhere_in_a_large_batch(replication, row):
    lower = np.ones((1200, 1000))
    lower[replication, row] = 3
    with pytest.raises(jc.DataError, match=rf"replication {replication + 1} .* row {row + 1} "):
        jc.Sample(lower, np.full(1000, 2.0))


@pytest.mark.parametrize(
    ("sample", "rows"),
    [
        (jc.Sample.right_censored([3, 5], [True, False], count=2), [(3, 3, 2), (5, INF, 2)]),
        (jc.Sample.current_status([3, 5], [1, 0]), [(0, 3, 1), (5, INF, 1)]),
        (jc.Sample.grouped([0, 2, 4], [7, 8]), [(0, 2, 7), (2, 4, 8)]),
        (jc.Sample.grouped([0, 2], [7, 8]), [(0, 2, 7), (2, INF, 8)]),
        (jc.Sample.grouped([0, 2, INF], [7, 8]), [(0, 2, 7), (2, INF, 8)]),
    ],
)
def test_constructors(sample, rows):
    assert list(zip(sample.lower, sample.upper, sample.count, strict=True)) == rows


def test_a_sample_owns_its_arrays():
    times = np.array([1.0, 2.0])
    sample = jc.Sample(times, times)
    times[0] = -1
    assert sample.lower[0] == 1 and not sample.lower.flags.writeable


def test_describe_counts_units_of_each_kind():
    sample = jc.Sample([1, 0, 2, 3], [1, 4, INF, 5], [1, 2, 3, 4], [0, 0, 1, 0])
    assert sample.describe() == (
        "4 rows, 10 units: 1 exact, 2 left-censored, 3 right-censored, 4 interval-censored; 3 entered late"
    )


def test_indexing_takes_replications_of_a_batch_and_rows_of_a_sample():
    batch = jc.Sample.grouped([0, 1], [[1, 2], [3, 4], [5, 6]])
    assert (batch.shape, batch.batched, batch[1].batched) == ((3, 2), True, False)
    assert (batch.units.tolist(), batch[1].count.tolist()) == ([3, 7, 11], [3, 4])
    sample = jc.Sample([1, 2, 3], [1, 2, 3], covariates={"x": list("abc")})
    assert sample[sample.lower > 1].covariates["x"].tolist() == ["b", "c"]
    assert sample[-1].lower.tolist() == [3]


def test_a_sample_passes_through_jit_vmap_and_grad():
    def exposure(sample):
        return (sample.count * (sample.lower - sample.entry)).sum()

    batch = jc.Sample([[1, 2], [3, 4]], [INF, 5], count=[2, 1], covariates={"x": [0, 1]})
    assert jax.jit(jax.vmap(exposure))(batch).tolist() == [4, 10]
    slopes = jax.grad(exposure)(batch[1])
    assert (slopes.lower.tolist(), slopes.count.tolist()) == ([2, 1], [3, 4])
    built = jax.grad(lambda t: exposure(jc.Sample.right_censored(t, [1, 0], count=[2, 5])))
    assert jax.jit(built)(jnp.array([1.0, 2.0])).tolist() == [2, 5]


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("cosmesis", [0, 2, 13, 33]),
        ("leukaemia", [25, 0, 5, 0]),
        ("cervical", [5, 0, 9, 0]),
        ("life_test", [0, 1, 4, 7]),
    ],
)
def test_bundled_data(name, kinds):
    sample = getattr(jc.datasets, name)()
    assert list(sample.kinds().values()) == kinds
    assert sample.describe().startswith(name)
