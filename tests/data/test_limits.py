"""No small input takes all the memory or the time, and no input gives a traceback."""

import gzip
import json
import shutil
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
import tomli_w
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyarrow import parquet

import catcube
from catcube.cluster import pool
from catcube.data.study.inputs import Inputs
from catcube.data.study.study import Study
from catcube.data.tables import dates
from catcube.data.tables.numbers import read_number
from tests.support import BOND, LAYER, ROOT, hazard, saved, study

FUZZ = settings(max_examples=150, suppress_health_check=list(HealthCheck))
CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
import catcube
for call in json.load(sys.stdin):
    try:
        eval(call)
        print(json.dumps("done"))
    except catcube.CatcubeError as error:
        print(json.dumps(str(error)))
"""


def under_a_cap(*calls):
    """What each call says, in a process that may have 2 GB."""
    done = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=json.dumps(calls),
        capture_output=True,
        text=True,
        timeout=400,
        check=False,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return [json.loads(line) for line in done.stdout.splitlines()]


def reading(name, column="loss"):
    fitted = {
        "catalogue": {"file": name, "years": 9},
        "indicators": {"loss": {"model": "exponential", "column": column}},
    }
    listed = {"loss_table": {"file": name, "format": "elt", "columns": {"rate": "loss", "mean": column}}}
    return [f"catcube.check({study({}, one)!r})" for one in (fitted, listed)]


def test_small_files_that_unpack_without_end():
    text = pa.DictionaryArray.from_arrays(np.zeros(20_000, np.int32), ["x" * 500_000])
    losses = np.random.default_rng(1).exponential(1e-3, 20_000)
    parquet.write_table(pa.table({"loss": losses, "note": text}), "a.parquet", store_schema=False)
    Path("wide.gz").write_bytes(gzip.compress(b"loss,b\n") + gzip.compress(b"1" + b"," * 900_000 + b"\n") * 2000)
    book = openpyxl.Workbook()
    for row in (["loss"], [1], [2]):
        book.active.append(row)
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as source, zipfile.ZipFile("far.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b'r="3"', b'r="2000000000"'))
    said = under_a_cap(*reading("a.parquet"), *reading("a.parquet", "note"), *reading("wide.gz"), *reading("far.xlsx"))
    assert said[:2] == ["done", "done"]
    for message, words in zip(
        said[2:], np.repeat(["very long texts", "which is the limit", "beyond row"], 2), strict=True
    ):
        assert words in message


def test_small_studies_and_cubes_that_ask_without_end():
    texts = {
        "dotted": "a" + ".a" * 40_000 + " = 1",
        "deep": "a = " + "{a=" * 200 + "1" + "}" * 200,
        "deeper": "a = " + "[" * 9000,
    }
    texts |= {"long": "name = " + "9" * 5000, "hex": "[simulation]\nseed = 0x" + "f" * 5000}
    texts["bond"] = tomli_w.dumps(study({"b": BOND | {"term": 1000, "coupons_per_year": 365}}, years=1000))
    for name, text in texts.items():
        Path(f"{name}.toml").write_text(text)
    assert all("the limit" in one for one in under_a_cap(*(f"catcube.check('{name}.toml')" for name in texts)))
    root = Path(catcube.run(study(paths=500), direct=True).cubes["storm"], "zarr.json")
    for claim in (10**14, 3 * 10**9):
        root.write_text(
            json.dumps((node := json.loads(root.read_text())) | {"attributes": node["attributes"] | {"paths": claim}})
        )
        calls = f"catcube.open_cube('{root.parent}')", "catcube.list_cubes()", "catcube.verify_cubes(repair=True)"
        assert [("damaged" in one, one == "done") for one in under_a_cap(*calls)] == [
            (True, False),
            (False, True),
            (False, True),
        ]


def test_thousands_of_contracts_fit_in_memory():
    contracts = {f"c{k}": LAYER | {"retention": k / 1000} for k in range(20_000)}
    assert under_a_cap(f"catcube.run('{saved(study(contracts, paths=2000))}', direct=True, no_store=True)") == ["done"]


def test_slow_work_shows_that_it_goes_on(monkeypatch, capsys):
    monkeypatch.setattr(pool, "HEARTBEAT_SECONDS", 0.001)
    Path("c.csv").write_text("loss\n" + "\n".join(map(str, np.random.default_rng(1).lognormal(size=99))))
    catcube.fit(study({}, {"catalogue": "c.csv", "indicators": {"loss": {"model": "gpd"}}}), direct=True, progress=True)
    assert "fit: still working" in capsys.readouterr().err


PIECES = [
    "0",
    "1",
    "12",
    "2001",
    "36900",
    "9" * 30,
    ".",
    ",",
    "-",
    "/",
    " ",
    "e",
    "%",
    "K",
    "$",
    "(",
    ")",
    "Jan",
    "T",
    ":",
    "\ue000",
    "²",
    "٣",
    "nan",
]
cells = st.one_of(st.text(max_size=12), st.lists(st.sampled_from(PIECES), max_size=7).map("".join))


@FUZZ
@given(cells, st.sampled_from(list(dates.ORDERS.values())))
def test_any_cell_is_a_number_or_a_date_or_none(cell, order):
    number, date = read_number(cell), dates.read_date(cell, order, dates.excel_serials([cell]))
    assert number is None or any(value is not None for value in number.by_decimal.values())
    assert date is None or dates.is_valid(date[0])


FORMS = [
    {"hazards": {"h": {"catalogue": {"file": "t", "date": "Year"}, "indicators": {"Loss": {"model": "gpd"}}}}},
    {"hazards": {"h": {"catalogue": {"file": "t", "years": 3}, "indicators": {"Loss": {"model": "gev"}}}}},
    {"hazards": {"h": {"loss_table": {"file": "t", "format": "yelt", "periods": 12}}}},
    {"hazards": {"h": {"loss_table": {"file": "t", "format": "elt", "columns": {"rate": "Year", "mean": "Loss"}}}}},
    {"hazards": {"h": hazard()}, "portfolio": {"table": "t"}},
    {"rates": {"model": "cir", "history": {"file": "t", "date": "Year", "column": "Loss"}}},
]
grids = st.lists(st.lists(st.one_of(cells, st.sampled_from(["1", "2", "", "Total", '"'])), max_size=3), max_size=5)
texts = st.builds(
    lambda rows, sign: "\n".join(map(sign.join, [["Year", "Loss"], *rows])).encode(), grids, st.sampled_from(",;\t ")
)
starts = st.sampled_from([b"", b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"\xff\xfe", b"Year,Loss\n"])


def only_explained_errors(work):
    with suppress(catcube.CatcubeError):
        work()


@settings(FUZZ, max_examples=400)
@given(st.one_of(texts, st.builds(bytes.__add__, starts, st.binary(max_size=60))), st.sampled_from(FORMS))
def test_any_table_is_read_or_refused(content, form):
    Path("t").write_bytes(content)
    only_explained_errors(lambda: Inputs.read(Study.load(form)))


scalars = st.one_of(
    st.booleans(), st.sampled_from([0, -1, 1, 3, 10**14, 0.5, 1e300, -1e-300, np.inf, np.nan, "", "auto", "a.b"])
)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["a", "file", "model"]), inner),
    max_leaves=3,
)


def mutated(document, data):
    """With one value, at any depth, replaced or removed."""
    if not (isinstance(document, dict) and document):
        return data.draw(values)
    key = data.draw(st.sampled_from(sorted(document)))
    if (choice := data.draw(st.integers(0, 5))) == 5:
        return {name: one for name, one in document.items() if name != key}
    return document | {key: data.draw(values) if choice == 4 else mutated(document[key], data)}


@settings(FUZZ, max_examples=300)
@given(st.data())
def test_any_study_is_checked_or_refused(data):
    sections = {
        "rates": {"model": "flat", "rate": 0.02},
        "portfolio": {"positions": [{"contract": "layer"}], "level": 0.9},
    }
    stated = study({"layer": LAYER | {"term": 1}, "bond": BOND | {"coupons_per_year": 2}}, **sections)
    stated["sweeps"] = {"s": {"axes": {"contracts.layer.limit": {"start": 1, "stop": 2, "count": 2}}}}
    only_explained_errors(lambda: catcube.check(saved(mutated(stated, data)), no_store=True))


@pytest.mark.filterwarnings("ignore")
@FUZZ
@given(st.data(), st.sampled_from(sorted(ROOT.glob("tests/fixtures/format-*/**/ledger/zarr.json"))))
def test_any_cube_metadata_is_opened_or_refused(data, ledger):
    shutil.rmtree("cube", ignore_errors=True)
    root = shutil.copytree(ledger.parent.parent, Path("cube"))
    attributes = mutated(json.loads((root / "zarr.json").read_text())["attributes"], data)
    for name in ("zarr.json", "ledger/zarr.json"):
        (root / name).write_text(json.dumps({"attributes": attributes}))
    only_explained_errors(lambda: catcube.open_cube(root).annual_average())
