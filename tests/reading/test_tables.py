"""Tables and case files as people save them, and time series with dates."""

import contextlib
import datetime as dt
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xarray
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import command, one_species, save

import rdforest
from rdforest.reading import sheets
from rdforest.reading.table import Table

IN_ONE_FOLDER = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def table(content, names=("day", "température"), **options):
    Path("t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return Table(Path("t.csv"), names, **options)


@IN_ONE_FOLDER
@given(
    values=st.lists(st.floats(-1e9, 1e9).map(lambda v: round(v, 2)), min_size=1, max_size=6),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", " ."]),
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman"]
    ),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.sampled_from(["", '# day, 5" of rain\n', "Weather at the mill\n\n", "sep=;\n"]),
    below=st.sampled_from(["", "\n\n", "\nSource: the mill\n", "\n# end"]),
    name=st.sampled_from(["température", "TEMPÉRATURE", "Temperature", '"température (°C)"']),
    minus=st.sampled_from("-−"),
    gap=st.sampled_from(["\n", "\n\n"]),
)
def test_any_way_of_saving_gives_the_same_numbers(
    values, marks, encoding, ending, above, below, name, minus, gap
):
    delimiter, mark = marks
    minus = minus if encoding.startswith("utf") else "-"
    cells = [f"{value:.2f}".replace(".", mark).replace("-", minus) for value in values]
    rows = [f"Day{delimiter}{name}", *(f"{i}{delimiter}{cell}" for i, cell in enumerate(cells))]
    read = table((above + gap.join(rows) + below).replace("\n", ending).encode(encoding))
    assert read.numbers("température").tolist() == values
    assert read.numbers("day").tolist() == list(range(len(values)))


@IN_ONE_FOLDER
@given(st.binary(max_size=60) | st.text('0123456789,;.-e"\n\t/:# T', max_size=60).map(str.encode))
def test_any_bytes_give_values_or_a_message(body):
    with contextlib.suppress(rdforest.InputError):
        read = table(b"a,b\n" + body, ["a", "b"])
        assert not np.isinf(read.numbers("b")).any()
        assert len(read.dates("a")) == len(read.lines)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('a,b\n1,"1,5"\n2,"1.234,5"', [1.5, 1234.5]),
        ('a,b\n1,"1,234.5"\n2,"2,000"', [1234.5, 2000]),
        ("a;b\n1;1 234,5\n2;1.234", [1234.5, 1234]),
        ("a,b\n1,1.234\n2,NA\n3,\n4,1E-3", [1.234, np.nan, np.nan, 1e-3]),
        ("a,b,,\nday,mm,,\n1,2,,\n,,,\na,b,,\n2,3,,", [2, 3]),
        ("# a, b\n1, 2", [2]),
        ("site,a,b\nmill,1,2\nford,3,4\nTotal:,4,6\nMEAN,2,3", [2, 4]),
        ("kind,a,b\nmean,1,2\nmean,3,4", [2, 4]),
    ],
)
def test_numbers(text, expected):
    np.testing.assert_array_equal(table(text, ["a", "b"]).numbers("b"), expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a;b\n1;1,234", "could be 1234 or 1.234"),
        ("a;b\n1;1.234", 'decimal = "."'),
        ("a,b\n1,2,5", "row 2 has 3 cells"),
        ("a,b\n1,2\n2,five\n3,4", "row 3: in 'b', 'five' is not a number"),
        ("a,b\n1,5%", "not a number"),
        ("a,b\n1,1e999", "too large"),
        ("a,c\n1,2", "no column 'b'"),
        ("a,b,b\n1,2,3", "several columns"),
        ("a,b\n", "no rows"),
        ("a b c\n1 2 3\n1 3", "too few cells"),
    ],
)
def test_doubts_are_named(text, words):
    with pytest.raises(rdforest.InputError, match=words):
        table(text, ["a", "b"]).numbers("b")


def test_a_code_page_is_known_by_the_names_that_it_gives():
    assert table("день;осадки\n1;2,5".encode("cp1251"), ["день", "осадки"]).numbers("осадки") == 2.5


@pytest.mark.parametrize(
    "cells",
    [
        ["2020-03-04", "2020-03-25T00:00:00"],
        ["4.3.2020", "25.03.2020 00:00"],
        ["04/03/2020", "25/03/2020"],
        ["3/4/2020", "3/25/2020 12:00 AM"],
        ["4 Mar 2020", "March 25, 2020"],
        ["2020/03/04", "2020-03-25 02:00+02:00"],
    ],
)
def test_dates(cells):
    read = table("a;b\n" + "".join(f"{cell};1\n" for cell in cells), ["a"])
    assert read.dates("a") == [dt.datetime(2020, 3, 4), dt.datetime(2020, 3, 25)]


def test_a_date_that_reads_both_ways_needs_to_be_settled():
    with pytest.raises(rdforest.InputError, match="either of two dates"):
        table("a,b\n04/03/2020,1", ["a"]).dates("a")
    assert table("a,b\n04/03/2020,1", ["a"], dates="mdy").dates("a") == [dt.datetime(2020, 4, 3)]


def test_limits(monkeypatch):
    monkeypatch.setattr(sheets, "MAX_ROWS", 10)
    with pytest.raises(rdforest.InputError, match="more than 10 rows"):
        table("a,b\n" + "1,2\n" * 11, ["a"])
    monkeypatch.setattr(sheets, "MAX_BYTES", 10)
    with pytest.raises(rdforest.InputError, match="larger than 10 bytes"):
        table("a,b\n1,2\n3,4\n", ["a"])


DAYS, RAIN = [dt.datetime(2020, 2, 27) + dt.timedelta(days=n) for n in (0, 2, 4)], [1.0, 3.0, 0.125]


def as_csv():
    Path("rain.csv").write_text(
        "Date,Rain\n"
        + "".join(f"{d:%Y-%m-%d},{r}\n" for d, r in zip(DAYS[::-1], RAIN[::-1], strict=True))
    )
    return "rain.csv"


def as_workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Weather")
    for row in [["The mill"], [], ["date", "rain"], *zip(DAYS, RAIN, strict=True)]:
        sheet.append(row)
    book.save("rain.xlsx")
    return "rain.xlsx"


def as_netcdf():
    xarray.Dataset({"rain": ("date", RAIN)}, {"date": DAYS}).to_netcdf("rain.nc")
    return "rain.nc"


def rainy(source, **time):
    time = {"start": dt.date(2020, 2, 27), "end": dt.date(2020, 3, 2)} | time
    rain = {"time": "date", "column": "rain"} | source
    return one_species(0, time, reaction="rain", parameters={"rain": rain})


@pytest.mark.parametrize("write", [as_csv, as_workbook, as_netcdf])
@pytest.mark.parametrize(("between", "total"), [("ramps", 7.125), ("steps", 8)])
def test_a_dated_series_over_a_leap_day(write, between, total):
    result = rdforest.run(rainy({"series": write(), "between": between}))
    assert result["w"][-1] == pytest.approx(total, rel=1e-9)
    assert result["time"][-1] == np.datetime64("2020-03-02") and result["t"][-1] == 4


def test_dates_in_other_units_and_in_events():
    case = rainy({"series": as_csv()}, units="hours", end="2020-03-02")
    case["events"] = {"empty": {"at": dt.date(2020, 2, 29), "set": {"w": 0}}}
    with rdforest.run(case, output="out.nc") as result:
        assert result["w"][-1] == pytest.approx(24 * 3.125) and result["t"][-1] == 96
    assert command("plot", "out.nc").exit_code == 0


@pytest.mark.parametrize(
    ("time", "words"),
    [
        ({"end": dt.date(2020, 3, 9)}, "covers 2020-02-27 to 2020-03-02"),
        ({"start": 0, "end": 3}, "has dates, and the case has none"),
        ({"start": 0, "end": "2020-03-02"}, "is a date, and the case has none"),
        ({"units": "months"}, "not a fixed length of time"),
    ],
)
def test_bad_dates(time, words):
    outcome = command("check", save(rainy({"series": as_csv()}, **time)))
    assert outcome.exit_code == 2 and words in outcome.stderr


def test_a_formula_with_no_saved_value_is_not_a_gap():
    book = openpyxl.Workbook()
    for row in [["a", "b"], [1, 2], [2, "=B2+1"]]:
        book.active.append(row)
    book.save("t.xlsx")
    with pytest.raises(rdforest.InputError, match="not a number"):
        Table(Path("t.xlsx"), ["a", "b"]).numbers("b")


def test_a_case_from_a_word_processor():
    text = """[Equations.w]\nReaction = “ρ*w”\nNonnegative = False
    [Parameters]\nρ\u00a0= −0.5 # l’été
    [initial]\nw = 1\n[TIME]\nEnd = 2"""
    Path("case.toml").write_bytes(text.encode("utf-16-le"))
    assert rdforest.run("case.toml")["w"][-1] == pytest.approx(np.exp(-1))


def test_a_case_in_a_code_page_says_how_it_was_read():
    Path("case.toml").write_bytes(
        'title = "Forêt"\n[model]\nname = "Fir-Budworm"\n[time]\nend = 1'.encode("cp1252")
    )
    outcome = command("run", "case.toml")
    assert outcome.stdout.startswith("Forêt\n") and "Windows-1252" in outcome.stderr
