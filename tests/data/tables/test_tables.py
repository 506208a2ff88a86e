import datetime
import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from catcube import InputError
from catcube.data.tables import formats
from catcube.data.tables.source import TableSource
from catcube.data.tables.table import Table

CLEAN = "Name,Start Date,Loss\nZürich,2001-03-04,1500.5\nb,2001-12-25,\nc,2003-01-31,2500000\n"
DATES, LOSSES = ["2001-03-04", "2001-12-25", "2003-01-31"], [1500.5, np.nan, 2.5e6]


def table(content, wanted=("Loss",), name="events.csv", **options):
    if content is not None:
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return Table.read(TableSource(file=name, **options), Path(name), "catalogue", wanted)


def assert_clean(content, **options):
    found = table(content, ["Start Date", "Loss"], **options)
    dates = found.dates("Start Date")
    assert found.numbers("Loss") == pytest.approx(LOSSES, nan_ok=True)
    assert dates.years.tolist() == [2001, 2001, 2003]
    assert (dates.fractions * 365).tolist() == pytest.approx([62.5, 358.5, 30.5])


def with_column(dates=DATES, losses=("1500.5", "", "2500000"), delimiter=";"):
    return "\n".join(delimiter.join(row) for row in [("Start Date", "Loss"), *zip(dates, losses, strict=True)])


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", "\n\n", "\n,,\n", ",,\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", ", ", " ,")),
        gzip.compress(CLEAN.encode("utf-16"), mtime=0),
        "Loss history, by event,,\nIn euros; nominal\n\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";").replace("1500.5", "1.500,5"),
        CLEAN.replace("Start Date,Loss", " START_DATE , loss "),
        CLEAN.replace("Zürich", '"two\nlines, ""quoted"""') + "\x1a",
    ],
)
def test_the_form_of_a_file_does_not_matter(content):
    assert_clean(content)


@pytest.mark.parametrize(
    "losses",
    [
        ("1,500.50", "", "2,500,000"),
        ("1.500,5", " ", "2.500.000"),
        ("1 500,5", "", "2\xa0500\xa0000"),
        ("1'500.5", "", "2'500'000"),
        ("$1,500.50", "", "$ 2.5M"),
        ("1,5005K €", "", "2500K €"),
        ("1.5005E+03", "", ".0025bn"),
        ("+1500.5", "", "25,00,000"),
        ("１５００．５", "", "٢٥٠٠٠٠٠"),
    ],
)
def test_numbers_as_people_write_them(losses):
    assert_clean(with_column(losses=losses))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y%m%d",
        "%Y/%m/%d",
        "%d.%m.%Y",
        "%m/%d/%Y",
        "%d-%b-%Y",
        "%B %d, %Y",
        "%A, %d %B %Y",
        "%Y-%m-%dT13:45:00Z",
        "%m/%d/%Y 1:45 PM",
        "excel",
    ],
)
def test_dates_as_people_write_them(spelling):
    days = [datetime.date.fromisoformat(day) for day in DATES]
    assert_clean(
        with_column(
            [
                str((day - datetime.date(1899, 12, 30)).days) if spelling == "excel" else day.strftime(spelling)
                for day in days
            ]
        )
    )


def test_workbooks_and_parquet():
    frame = pd.DataFrame({"Start Date": pd.to_datetime(DATES), "Loss": LOSSES})
    frame.to_parquet("events.parquet")
    assert_clean(None, name="events.parquet")
    with pd.ExcelWriter("events.xlsx") as book:
        pd.DataFrame({"Notes": ["none"]}).to_excel(book, sheet_name="About")
        frame.to_excel(book, sheet_name="Events", startrow=3, startcol=1, index=False)
    assert_clean(None, name="events.xlsx")
    with pytest.raises(InputError, match='Did you mean "Events"'):
        table(None, name="events.xlsx", sheet="Event")


def test_a_formula_without_a_value_is_no_blank():
    book = openpyxl.Workbook()
    for row in (["Name", "Loss"], ["a", "=1+2"]):
        book.active.append(row)
    book.save("events.xlsx")
    with pytest.raises(InputError, match="B2 holds a formula"):
        table(None, name="events.xlsx")


@pytest.mark.parametrize(
    ("column", "cells", "key", "option", "expected"),
    [
        ("Loss", ["1,234", "", "17"], "decimal", ",", 1.234),
        ("Loss", ["1.234", "", "17"], "decimal", ",", 1234),
        ("Start Date", ["01/02/2001", "03/04/2001", "05/06/2001"], "date_order", "month_first", 2001 + 1.5 / 365),
        ("Start Date", ["21-APR-74", "22-APR-74", "01-JAN-20"], "two_digit_years_from", 1950, 1974 + 110.5 / 365),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(column, cells, key, option, expected):
    def first(**options):
        found = table(with_column(**{"losses" if column == "Loss" else "dates": cells}), [column], **options)
        return (
            found.numbers(column)[0]
            if column == "Loss"
            else found.dates(column).years[0] + found.dates(column).fractions[0]
        )

    with pytest.raises(InputError, match=f'(?s)events.csv, line 2, column "{column}".*{key}'):
        first()
    assert first(**{key: option}) == pytest.approx(expected)


def test_split_dates_years_alone_and_a_period_that_settles_the_century():
    found = table("y,m,d\n-2150,,\n1990,Feb,1\n79,8,\n", "ymd")
    assert found.dates(["y", "m", "d"]).years.tolist() == found.dates("y").years.tolist() == [-2150, 1990, 79]
    assert table("d\n21-APR-99\n01-JAN-01\n", "d").dates("d", [1980, 2020]).years.tolist() == [1999, 2001]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            CLEAN.replace("2500000", "TBD"),
            r'line 4, column "Loss": "TBD" is not a number.\nTo treat it as unknown, add missing = \["TBD"\]',
        ),
        (CLEAN.replace("2500000", "inf"), "not a number"),
        (CLEAN.replace("2500000", "5%"), "not a number"),
        (CLEAN.replace("1500.5", "$1").replace("2500000", "€2"), "one currency"),
        (CLEAN.replace("1500.5", "1,500.5"), "line 2 has 4 cells"),
        (CLEAN.replace("Zürich", '"Zürich'), "line 2 .*quotes"),
        (CLEAN.replace("Loss", "Losses"), 'no column "Loss". Did you mean "Losses"'),
        (CLEAN.replace("Name", "Loss"), '2 columns are called "Loss"'),
        (CLEAN + "Total,,2501500.5\n", "line 5 is a total"),
        ("", "empty"),
        ("Loss\n", "no rows"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "is whole"),
        (bytes(range(256)) * 4, "no table"),
    ],
)
def test_bad_tables_name_the_place_and_the_cure(content, words):
    with pytest.raises(InputError, match=words):
        table(content).numbers("Loss")


def test_markers_and_filters():
    content = "Kind,Zone,Loss\nFlood,1,n/a\n flood ,2.0,-999.0\nFlood,2,3\nStorm,2,oops\n"
    assert table(content, where={"Kind": "Flood"}, missing=["N/A", -999]).numbers("Loss") == pytest.approx(
        [np.nan, np.nan, 3], nan_ok=True
    )
    assert table(content, where={"Kind": ["Flood"], "Zone": 2}).cells.lines.tolist() == [3, 4]
    with pytest.raises(InputError, match='Did you mean "Flood"'):
        table(content, where={"Kind": "Flod"})


def test_oversized_files_are_refused_before_they_are_parsed(monkeypatch):
    monkeypatch.setattr(formats, "split", None)
    with pytest.raises(InputError, match="more than 10,000,000 rows"):
        table(gzip.compress(b"Loss\n" + b"1\n" * 10_001_000, 1))
    with pytest.raises(InputError, match="bytes on one line"):
        table(gzip.compress(b"1" * 3_000_000))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=5), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers_read_back(cents, signs):
    cells = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", signs)) for amount in cents]
    assert table("Loss;Other\n" + "".join(f"{cell};x\n" for cell in cells)).numbers("Loss").tolist() == [
        amount / 100 for amount in cents
    ]
