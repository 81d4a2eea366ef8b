"""Stata and SAS files are read, and other programs' files are named."""

import bz2
import gzip
import io
import lzma
import pickle
import sqlite3
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.io import savemat

import jaxcensor as jc
from tests.data.sas_files import sas7bdat, xpt
from tests.data.test_formats import load

INF, NAN = np.inf, np.nan


def read(content, **options):
    return jc.read(io.BytesIO(content), **options)


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def dta(columns, **options):
    return written(lambda file: pd.DataFrame(columns).to_stata(file, write_index=False, **options))


def test_the_command_reads_a_stata_file():
    sample = load(str(Path(__file__).parent / "reported" / "stata_file.dta"))
    assert sample.lower == pytest.approx([47.6, 12.8, 80, 70.4, 65.8, 40.5, 72, 50.4])
    assert np.flatnonzero(np.isinf(sample.upper)).tolist() == [2, 3, 4]


@pytest.mark.parametrize("version", [114, 117, 118, 119])
@pytest.mark.parametrize("order", "<>")
def test_stata_covariates_keep_their_labels_and_gaps(version, order):
    columns = {"lower": [1, 2, 3], "upper": [2, NAN, 3], "arm": [2, 1, NAN], "site": ["Köln", "", "Graz"]}
    columns |= {"age": np.int8([90, 80, 99]), "load": np.int8([100, 90, 80]), "lot": [1, 2, 3]}
    labels = {"arm": {1: "placebo", 2: "drug"}, "age": {99: "not known"}, "lot": {1: "old", 2: "old", 3: "new"}}
    sample = read(gzip.compress(dta(columns, version=version, byteorder=order, value_labels=labels)))
    frame = sample.covariates
    assert sample.upper.tolist() == [2, INF, 3] and frame.arm.cat.categories.tolist() == ["placebo", "drug"]
    assert frame.arm.cat.codes.tolist() == [1, 0, -1] and frame.lot.tolist() == ["old", "old", "new"]
    assert frame.site.fillna("?").tolist() == ["Köln", "?", "Graz"] and (frame.load**2).tolist() == [10000, 8100, 6400]
    assert "'not known'" in frame.attrs["problems"]["age"]


@pytest.mark.parametrize(
    ("codes", "labels", "options"),
    [
        ([1, 0], {0: "Censored", 1: "Died"}, {}),
        ([0, 1], {0: "dead", 1: "alive"}, {}),
        ([1, 2], {1: "Failed", 2: "Suspended"}, {}),
        ([1, 0], {0: "censored", 1: "relapse"}, {}),
        ([1, 0], {1: "died"}, {}),
        ([2, 1], {1: "No", 2: "Yes"}, {}),
        ([2, 1], {1: "heil", 2: "defekt"}, {"event_value": 2}),
        ([2, 1], {1: "heil", 2: "defekt"}, {"event_value": "defekt"}),
        ([0, 2], {0: "wear", 2: "censored"}, {"cause": "status"}),
    ],
)
def test_a_status_is_read_by_its_labels(codes, labels, options):
    content = dta({"time": [3, 5], "status": codes}, value_labels={"status": labels})
    assert read(content, **options).upper.tolist() == [3, INF]


@pytest.mark.parametrize(
    ("labels", "options", "words"),
    [
        ({"status": {0: "relapse", 1: "remission"}}, {}, "ambiguous which units failed"),
        ({"status": {0: "relapse", 1: "censored"}}, {}, "ambiguous which units failed"),
        ({"status": {0: "fine", 1: "wear"}}, {"cause": "status"}, "code 0 has the label 'fine'"),
        ({"time": {999: "not known"}}, {}, r"row 2 .*'not known'"),
    ],
)
def test_labels_that_leave_a_doubt_are_refused(labels, options, words):
    with pytest.raises(jc.DataError, match=words):
        read(dta({"time": [3, 999], "status": [1, 0]}, value_labels=labels), **options)


def test_statas_extended_missing_values_are_missing():
    content = dta({"lower": np.int8([1, 2]), "upper": np.int8([77, 3])}, version=118)
    assert read(content.replace(b"<data>\x01\x4d", b"<data>\x01\x67")).upper.tolist() == [INF, 3]


@pytest.mark.parametrize("form", [b"%td", b"%tc", b"%tC"])
def test_stata_dates_with_a_format_and_without(form):
    end, unit = pd.to_datetime(["2020-03-01", "1959-12-31"]), form[1:].decode().lower()
    content = dta({"start": [21915, -11], "stop": end, "died": [1, 0]}, convert_dates={"stop": unit})
    assert read(content.replace(form.lower(), form), start_date="start").lower.tolist() == [60, 10]


@pytest.mark.parametrize("write", [xpt, sas7bdat])
def test_sas_zeros_gaps_dates_and_text(write):
    adtte = [("AVAL", "", [3.25, 5, 0.1]), ("CNSR", "", [0, 1, 0]), ("BMI", "", [NAN, 0, -2.5])]
    sample = read(write([*adtte, ("SITE", "$", ["Köln", "", "Graz"])]))
    assert sample.upper.tolist() == [3.25, INF, 0.1]
    np.testing.assert_array_equal(sample.covariates.BMI, [NAN, 0, -2.5])
    assert sample.covariates.SITE.fillna("?").tolist() == ["Köln", "?", "Graz"]
    dated = [("START", "DATE", [21915, 0]), ("END", "E8601DT", [21975 * 86400, 43200]), ("SEEN", "YYMMDD", [366, NAN])]
    sample = read(write([*dated, ("DIED", "", [1, 0])]))
    assert sample.lower.tolist() == [60, 0.5]
    assert sample.covariates.SEEN.tolist() == [pd.Timestamp("1961-01-01"), pd.NaT]


@given(st.lists(st.floats(1e-6, 1e9), min_size=1, max_size=12), st.integers(1, 90))
def test_blank_text_loses_no_row_of_a_transport_file(times, width):
    notes = ["x" * width] + [""] * (len(times) - 1)
    sample = read(xpt([("TIME", "", times), ("STATUS", "", [1] * len(times)), ("NOTE", "$", notes)]))
    assert sample.lower.tolist() == times


TIMES = [("TIME", "", list(range(1, 31))), ("STATUS", "", [1] * 30), ("X", "", [0.5] * 30)]


def zipped(name):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(name, "time\n3\n")
    return file.getvalue()


def database():
    (connection := sqlite3.connect(":memory:")).execute("create table units (time)")
    content = connection.serialize()
    connection.close()
    return content


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sas7bdat(TIMES, 0x180), "rows that were deleted"),
        (lambda: sas7bdat(TIMES)[:-4096], "SAS file is damaged"),
        (lambda: xpt(TIMES)[:-80], "SAS transport file is damaged"),
        (lambda: xpt(TIMES) + xpt(TIMES)[240:], "holds 2 data sets"),
        (lambda: xpt(TIMES).replace(b"LIBRARY", b"LIBV8  "), "version 8"),
        (lambda: dta({"time": [1.5, 2]})[:-5], "Stata file is damaged"),
        (lambda: dta({"time": np.zeros(0)}), "no rows"),
        (lambda: b"$FL2@(#) IBM SPSS STATISTICS", "SPSS file.*read_spss"),
        (lambda: gzip.compress(b"X\n\0\0\0\3\0\4\3\1"), "rds file.*readRDS"),
        (lambda: gzip.compress(b"RDX3\nX\n\0\0\0\3"), "RData file.*write.csv"),
        (lambda: b"\x89HDF\r\n\x1a\n", "HDF5"),
        (lambda: written(lambda file: savemat(file, {"time": [1, 2]})), "MATLAB"),
        (lambda: written(pd.DataFrame({"time": [1]}).to_feather), "read_feather"),
        (lambda: written(lambda file: np.save(file, [1])), "NumPy array"),
        (lambda: written(lambda file: np.savez(file, [1])), "npz"),
        (lambda: written(lambda file: Figure().savefig(file, format="pdf")), "PDF"),
        (lambda: pickle.dumps({"time": [1]}), "pickle"),
        (database, "SQLite"),
        (lambda: bz2.compress(b"time\n3\n"), "bzip2.*Unpack"),
        (lambda: lzma.compress(b"time\n3\n"), "xz.*Unpack"),
        (lambda: gzip.compress(tarfile.TarInfo("units.csv").tobuf()), "tar archive"),
        (lambda: zipped("units.csv"), "zip archive.*Unpack"),
        (lambda: zipped("content.xml"), "OpenDocument"),
    ],
)
def test_what_is_not_read_is_named(make, words):
    with pytest.raises(jc.DataError, match=words):
        read(make())
