"""Every source, and every way of saving one, gives the same sample."""

import argparse
import csv
import gzip
import io
import subprocess
import sys
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxcensor as jc
from jaxcensor.cli import reading
from jaxcensor.data.reader import table

INF = np.inf
COLUMNS = {"lower": [1.125, 0, 31], "upper": [12.0, 5, None], "site": ["Köln", "Málaga", "Köln"]}
CLEAN = "lower,upper,site\n1.125,12,Köln\n0,5,Málaga\n31,,Köln\n"


def assert_clean(sample):
    assert (sample.lower.tolist(), sample.upper.tolist()) == ([1.125, 0, 31], [12, 5, INF])
    assert sample.covariates["site"].tolist() == COLUMNS["site"]


def workbook(merge=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(file := io.BytesIO())
    file.seek(0)
    return file


@settings(max_examples=80)
@given(
    times=st.lists(st.floats(1e-9, 1e12), max_size=6),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["Pump life; hours, 2024"], []], [["Time", "12:30"], ["Count", "7"]]]),
    padding=st.sampled_from([[], [""]]),
)
def test_any_way_of_saving_gives_the_same_bits(times, separator, decimal, end, encoding, quoting, title, padding):
    times = [0.5, *times]
    body = [[repr(t).replace(".", decimal), i % 2, "Köln, süd"] for i, t in enumerate(times)]
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=end, quoting=quoting)
    writer.writerows(row + padding for row in [*title, ["Time", "Event", "site"], body[0], [], *body[1:], []])
    sample = jc.read(io.BytesIO(text.getvalue().encode(encoding)))
    assert sample.lower.tolist() == times
    assert np.isfinite(sample.upper).tolist() == [i % 2 == 1 for i in range(len(times))]
    assert sample.covariates.to_dict("list") == {"site": ["Köln, süd"] * len(times)}


@settings(max_examples=300)
@given(
    st.sampled_from(["", "time\n", "time,event,x\n", "lower;upper\n", "start,end\n"]),
    st.text('01,.;"\n(]+<-/ aé\0'),
)
def test_any_text_gives_a_sample_or_a_data_error_with_the_file(header, body):
    try:
        sample = jc.read(io.BytesIO((header + body).encode()))
    except jc.DataError as error:
        assert str(error).startswith("open file")
    else:
        assert (sample.lower <= sample.upper).all()


@pytest.mark.parametrize(
    "source",
    [
        lambda: COLUMNS,
        lambda: pd.DataFrame(COLUMNS, index=[7, 3, 5]),
        lambda: pd.DataFrame(COLUMNS).convert_dtypes(),
        lambda: pl.DataFrame(COLUMNS, strict=False).lazy(),
        lambda: io.BytesIO(pd.DataFrame(COLUMNS).to_parquet()),
        lambda: io.BytesIO(gzip.compress(CLEAN.encode())),
        lambda: io.BytesIO(CLEAN.encode().replace("á".encode(), b"\xe1").replace(b"site", "site,°€ß".encode())),
        lambda: io.StringIO("sep=,\n" + CLEAN),
        lambda: io.StringIO(f"```csv\n{CLEAN}```\n"),
        lambda: workbook(
            Notes=[["by hand"]], Data=[["Trial"], [], list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]
        ),
    ],
)
def test_sources(source):
    assert_clean(jc.read(source()))


def test_a_guessed_encoding_is_told_and_can_be_given():
    content = "time,event,site\n3,1,Москва\n".encode("cp1251")
    assert "encoding guessed" in jc.read(io.BytesIO(content)).source
    assert jc.read(io.BytesIO(content), encoding="cp1251").covariates["site"][0] == "Москва"
    with pytest.raises(jc.DataError, match="line 2: this is not utf-8"):
        jc.read(io.BytesIO(content), encoding="utf-8")


def test_scipy_censored_data():
    sample = jc.read(stats.CensoredData(uncensored=[1], left=[2], right=[3], interval=[[4, 5]]))
    assert (sample.lower.tolist(), sample.upper.tolist()) == ([1, 0, 3, 4], [1, 2, INF, 5])


def test_typed_columns_of_a_frame():
    start = pd.to_datetime(["2024-03-30 12:00", "2024-01-01 00:00"]).tz_localize("Europe/Paris")
    spans = pd.to_timedelta([36, 48], unit="h")
    frame = pd.DataFrame({"start": start, "end": start + spans, "failed": [True, False], "lot": ["01", "02"]})
    sample = jc.read(frame.assign(arm=pd.Categorical(["b", "a"], ["b", "a"])))
    assert (sample.lower.tolist(), sample.upper.tolist()) == ([1.5, 2], [1.5, INF])
    assert sample.covariates["lot"].tolist() == ["01", "02"]
    assert sample.covariates["arm"].cat.categories.tolist() == ["b", "a"]
    assert jc.read({"time": spans}).lower.tolist() == [1.5, 2]
    assert jc.read({"time": pd.IntervalIndex.from_breaks([0, 1.125, INF])}).upper.tolist() == [1.125, INF]
    with pytest.raises(jc.DataError, match=r"data frame, row 2 \(index 1\): 'time' is empty"):
        jc.read({"time": [1, None], "event": [1, 0]})


def test_workbooks():
    dated = [["start", "end", "failed"], [date(2024, 2, 1), date(2024, 3, 1), True]]
    bounds = [["lower", "upper"], [1, 9], [2, None]]
    assert jc.read(workbook(A=bounds, B=dated), sheet="b").upper.tolist() == [29]
    assert jc.read(workbook(A=bounds, merge="B2:B3")).upper.tolist() == [9, 9]
    with pytest.raises(jc.DataError, match="--sheet A"):
        jc.read(workbook(A=bounds, B=dated))
    with pytest.raises(jc.DataError, match=r"sheet 'A', row 4: .*no saved value"):
        jc.read(workbook(A=[*bounds, [3, "=A4+1"]]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1 cut short", "damaged"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (bytes(range(256)), "not a text table"),
    ],
)
def test_files_that_are_no_table(content, message):
    with pytest.raises(jc.DataError, match=message):
        jc.read(io.BytesIO(content))


def test_only_local_files_are_read():
    with pytest.raises(jc.DataError, match="only local files"):
        jc.read("file:///visits.csv")


def test_limits(tmp_path, monkeypatch):
    with open(path := tmp_path / "huge.csv", "wb") as file:
        file.truncate(table.MAX_BYTES + 1)
    with pytest.raises(jc.DataError, match="limit of 500,000,000 bytes"):
        jc.read(path)
    monkeypatch.setattr(table, "MAX_ROWS", 2)
    monkeypatch.setattr(table, "MAX_BYTES", 5000)
    with pytest.raises(jc.DataError, match="limit of 2 rows"):
        jc.read(io.StringIO(CLEAN))
    with pytest.raises(jc.DataError, match="limit of 5,000 bytes"):
        jc.read(io.BytesIO(gzip.compress(b"1\n" * 5000, mtime=0)))


def test_a_long_file_keeps_every_row_and_its_line_numbers():
    text = "time,event\n" + "".join(f"{i},1\n" for i in range(1, 10_001))
    assert jc.read(io.StringIO(text)).lower.tolist() == list(range(1, 10_001))
    with pytest.raises(jc.DataError, match="line 10002:"):
        jc.read(io.StringIO(text + "x,1\n"))


def load(*arguments):
    reading.add_input_arguments(parser := argparse.ArgumentParser())
    return reading.load_sample(parser.parse_args(arguments))


def test_command_line_arguments(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("a;b\n1,234;2\n5;1\n".encode("utf-16"))))
    sample = load("-", "--time", "a", "--event", "b", "--event-value", "2", "--decimal", ",")
    assert sample.upper.tolist() == [1.234, INF] and sample.source.startswith("standard input")
    assert load("--example", "cervical").n == 14
    for arguments in [(), ("a.csv", "--example", "cervical"), ("--example", "cervical", "--time", "t")]:
        with pytest.raises(jc.DataError, match="--example"):
            load(*arguments)


def test_the_command_line_offers_every_keyword_and_data_set():
    assert {*reading._COLUMNS, *reading._OPTIONS} == set(jc.read.__kwdefaults__)
    assert reading.EXAMPLES == jc.datasets.NAMES


def test_a_plain_csv_loads_no_heavy_library():
    script = """
import io, sys
import jaxcensor.cli.reading
assert not {"jax", "numpy"} & set(sys.modules)
assert jaxcensor.read(io.BytesIO(b"time,event\\n3,1\\n")).n == 1
assert not {"pandas", "pyarrow", "openpyxl", "charset_normalizer"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
