"""Every row and column is accounted for, and each cure that a message offers gives the right result."""

import re
import tomllib
import unicodedata
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import catcube
from catcube.data.tables import streams
from catcube.data.tables.totals import total_rows
from tests.support import LAYER, command, run, saved, study, warned

LOSSES = [14, 52, 9, 31, 77, 23, 140, 18, 66, 45, 12, 98]
WHOLE = {"all": {"type": "quota_share", "share": 1, "method": "closed_form"}}


def catalogue(text, **keys):
    Path("c.csv").write_text(text, "utf-8")
    source = {"file": "c.csv"} | ({"period": [2001, 2004]} if "date" in keys else {"years": 4}) | keys
    storm = {"catalogue": source, "indicators": {"loss": {"model": "exponential"}}}
    return study(WHOLE, storm, paths=100), source


def loss_table(text, form="elt", **keys):
    Path("t.csv").write_text(text)
    source = {"file": "t.csv", "format": form} | keys
    return {"hazards": {"h": {"loss_table": source}}, "contracts": {"all": {"type": "quota_share", "share": 1}}}, source


def positions(text, **keys):
    Path("p.csv").write_text(text)
    source = {"file": "p.csv"} | keys
    return study(paths=2000, portfolio={"table": source}), source


def refusal(stated):
    with pytest.raises(catcube.InputError) as error:
        run(stated)
    return str(error.value)


def cured(stated, source, choice=0):
    """Runs the study with a key copied from its refusal, as a user would."""
    cures = re.findall(r'\b\w+ = (?:"[^"]*"|\[[^]]*\]|\{[^}]*\})', refusal(stated))
    source |= tomllib.loads(cures[choice])
    return run(stated)


def yearly_loss(results):
    return results.prices.loc["all", "expected_loss"]


def rows(*columns, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


YEARS = np.repeat([2001, 2002, 2003, 2004], 3)
NAMED = rows([f"storm {k}" for k in range(12)], YEARS, LOSSES).splitlines(keepends=True)
GROUPS = [(NAMED[k : k + 3], YEARS[k], sum(LOSSES[k : k + 3])) for k in range(0, 12, 3)]
HEAD, TOTAL = "name,year,loss\n", sum(LOSSES)


@pytest.mark.parametrize(
    "body",
    [
        [*NAMED, f",,{TOTAL}\n"],
        [*NAMED, f"All storms,2004,{TOTAL}\n", "Note: synthetic,,\n"],
        [f"TOTAL:,,{TOTAL}\n", *NAMED],
        [line for own, year, total in GROUPS for line in [*own, f",{year},{total}\n"]],
        [line for own, year, total in GROUPS for line in [*own, f"year,{year},{total}\n"]],
        [line for own, year, total in GROUPS for line in [*own, f"{year} Total,,{total}\n"]] + [f",,{TOTAL}\n"],
    ],
)
def test_totals_and_subtotals_are_never_events(body):
    results = cured(*catalogue(HEAD + "".join(body)))
    assert yearly_loss(results) == pytest.approx(TOTAL / 4, rel=1e-3)
    assert results.run["tables_read"][0]["used"] == 12


def test_a_record_that_looks_like_a_total_can_be_kept():
    assert yearly_loss(cured(*catalogue(HEAD + "".join(NAMED) + "Total,2004,7\n"), 1)) == pytest.approx(
        (TOTAL + 7) / 4, rel=1e-3
    )


@given(st.integers(0, 10**6), st.integers(3, 60), st.sampled_from([0, 1, 3]))
def test_ordinary_rows_are_not_taken_for_totals(seed, size, digits):
    random = np.random.default_rng(seed)
    columns = list(np.round(10 * random.pareto(1.2, (2, size)), digits))
    assert not total_rows(columns, random.binomial(1, 0.1, size), np.zeros(size, int)).any()


@pytest.mark.parametrize("size", [4, 3000])
def test_the_sum_of_a_loss_table_is_no_event_in_any_batch(size, monkeypatch):
    monkeypatch.setattr(streams, "BATCH_BYTES", 8192)
    rates, means = np.full(size, 0.001), np.random.default_rng(1).integers(100, 999, size)
    stated, source = loss_table("Rate,Mean\n" + rows([*rates, 0.001 * size], [*means, means.sum()]))
    assert yearly_loss(cured(stated | {"contracts": WHOLE}, source)) == pytest.approx(rates @ means, rel=1e-4)


def test_check_and_the_report_account_for_every_row_and_column():
    lines = [f"{line.strip()},x,A\n" for line in NAMED] + [",,,,\n", "old,1999,5,x,A\n", "far,2002,5,x,B\n"]
    stated, _ = catalogue("name,year,loss,note,zone\n" + "".join(lines), date="year", where={"zone": "A"})
    words = "c.csv: 15 rows read, 12 used, 1 filtered, 1 outside the period, 1 empty; columns not used: name, note"
    assert words in command("check", saved(stated)).stdout
    run(stated, out="out")
    assert "name, note" in Path("out/report.html").read_text()


def test_rows_with_only_a_number_are_no_events_unless_marked():
    text = HEAD + "".join(NAMED) + "13,,\n14,,\n"
    results = run(catalogue(text)[0])
    assert warned(results, 'missing = ["NA"]')
    assert results.fitted["hazards"]["storm"]["frequency"]["rate"] == 3
    marked = run(catalogue(text.replace(",,", ",,NA"), missing=["NA"])[0])
    assert marked.fitted["hazards"]["storm"]["frequency"]["rate"] == 3.5


def test_beside_a_lone_name_a_blank_is_an_unknown_loss_but_a_footnote_is_none():
    results = run(catalogue("no,loss\n" + rows(range(15), [*LOSSES, "", "", ""]) + "Source: synthetic,\n")[0])
    assert results.fitted["hazards"]["storm"]["frequency"]["rate"] == 15 / 4
    assert warned(results, "the last 3 rows, from line 14, have no value")


def test_all_problems_of_a_file_are_named_at_once():
    text = HEAD + "".join(NAMED) + "a,2002,tbd\nb,2003,?\nc,soon,4\n"
    message = refusal(catalogue(text, date="year")[0])
    assert all(words in message for words in ('"soon" is not a date', '["tbd", "?"]', "line 14", "line 15"))
    results = cured(*catalogue(text.replace("c,soon,4", "c,2004,-"), date="year", missing=["-"]))
    assert results.run["tables_read"][0]["used"] == 15


@pytest.mark.parametrize(
    ("text", "keys", "choice", "factor"),
    [
        ("year|loss\n" + rows(YEARS, [f"{10 * one:,}".replace(",", ".") for one in LOSSES], delimiter="|"), {}, 1, 10),
        (
            "Year,day,loss\n" + rows(YEARS, ["n.d.", *(f"{year}-05-01" for year in YEARS[1:])], LOSSES),
            {"date": "day"},
            0,
            1,
        ),
    ],
)
def test_the_cure_for_a_catalogue_works(text, keys, choice, factor):
    assert yearly_loss(cured(*catalogue(text, **keys), choice)) == pytest.approx(factor * TOTAL / 4, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("year   loss\n" + rows(YEARS, LOSSES, delimiter="  "), {}),
        ('"year"\t"loss"\n' + rows(range(1, 13), YEARS, LOSSES, delimiter="\t"), {}),
        ("year,loss\n" + rows([2001, *(36900 + 110 * np.arange(1, 12))], LOSSES), {}),
        ("year,loss\n" + rows(YEARS, [f"{one / 100}H" if one % 2 else f"{one / 1000}K" for one in LOSSES]), {}),
        ("year,loss,sea\n" + rows(YEARS, LOSSES, ["NA"] * 12), {"where": {"sea": "NA"}, "missing": ["NA"]}),
        (
            "year,loss,at\n"
            + rows(YEARS, LOSSES, [unicodedata.normalize(form, "São  Tomé") for form in ("NFC", "NFD") * 6]),
            {"where": {"at": "são tomé"}},
        ),
    ],
)
def test_ordinary_files_are_read_whole(text, keys):
    results = run(catalogue(text, date="year", **keys)[0])
    assert yearly_loss(results) == pytest.approx(TOTAL / 4, rel=1e-3)
    assert not results.warnings


def test_misspelt_values_that_where_leaves_out_are_named():
    places = ["Australia"] * 12 + ["Austria", "Austrailia", "AUSTRALIA*"]
    text = "loss,at\n" + rows([*LOSSES, 1, 2, 3], places)
    (warning,) = run(catalogue(text, where={"at": "Australia"})[0]).warnings
    assert 'looks misspelt: "Austrailia", "AUSTRALIA*"' in warning
    assert not run(catalogue(text, where={"at": ["Australia", *places[13:]]})[0]).warnings


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("Year,Loss,LossStdDev\n1,10,3\n2,30,4\n", {"form": "yelt", "periods": 2}, 20),
        ("Period,Loss\n1,10\n2,30\n", {"form": "yelt", "periods": 2}, 20),
        ("Period,SampleType,MeanLoss,Probability\n1,1,10,0.5\n2,1,30,0.5\n", {"form": "ord_mplt", "periods": 2}, 20),
    ],
)
def test_the_cure_for_a_loss_table_works(text, keys, expected):
    assert yearly_loss(cured(*loss_table(text, **keys))) == expected


def test_usual_other_names_of_columns_have_their_roles():
    weighted = loss_table("Year,Loss,Period Weight\n1,10,0.75\n2,30,0.25\n", "yelt", periods=2)[0]
    assert yearly_loss(run(weighted)) == pytest.approx(15)
    assert "comes twice" in refusal(loss_table("Event No,Rate,Mean\n7,0.1,5\n7,0.1,6\n")[0])


def test_a_table_that_cannot_have_unknowns_does_not_advise_missing():
    assert "missing =" not in refusal(loss_table("Year,Loss\n1,tbd\n", "yelt", periods=2)[0])
    assert "missing =" not in refusal(positions("contract,limit\nlayer,tbd\n")[0])


def test_a_deviation_that_no_beta_law_has_is_capped_and_keeps_the_mean():
    stated = loss_table("Rate,Mean,SDIndependent,Exposure\n0.5,100,1,100\n0.5,90,50,100\n0.1,20,5,100\n")[0]
    results = run(stated | {"contracts": WHOLE})
    assert yearly_loss(results) == pytest.approx(97, rel=1e-3)
    assert warned(results, "2 rows, first on line 2")


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("contract,Limit,limit\nlayer,5,\n", {}, "both state limit"),
        ("contract,share\nlayer,#DIV/0!\n", {"missing": ["#DIV/0!"]}, "spreadsheet's error"),
        ("contract;reinstatements\nlayer;[0,75]\n", {}, "could be a decimal sign"),
        ("contract,limit,share\nlayer,-1,1\nlayer,1,2\n", {}, "line 2: limit.*\n.*line 3: share"),
    ],
)
def test_positions_that_would_be_misread_are_refused(text, keys, words):
    assert re.search(words, refusal(positions(text, **keys)[0]))


def test_all_unknown_columns_of_positions_are_cured_at_once():
    results = cured(*positions("contract,broker,desk\nlayer,a,b\n"))
    assert results.run["tables_read"][0]["unused_columns"] == ["broker", "desk"]


@pytest.mark.parametrize(("form", "value"), [('0.0"%"', 40), ("0.0\\%", 40), ("0.0%", 0.4)])
def test_a_percent_sign_in_a_workbook_means_what_it_shows(form, value):
    book = openpyxl.Workbook()
    book.active.append(["contract", "share"])
    book.active.append(["layer", value])
    book.active["B2"].number_format = form
    book.save("p.xlsx")
    results = run(study(paths=2000, portfolio={"table": "p.xlsx"}))
    assert results.tables["positions"]["price"][0] == pytest.approx(0.4 * results.prices.loc["layer", "price"])


def test_names_match_in_any_normal_form():
    pd.DataFrame({"contract": ["Zürich"]}).to_csv("p.csv", index=False)
    stated = study({unicodedata.normalize("NFD", "Zürich"): LAYER}, paths=2000, portfolio={"table": "p.csv"})
    assert run(stated).tables["positions"]["position"].tolist() == ["Zürich"]


def test_a_study_in_another_alphabets_encoding_is_refused():
    text = Path(saved(study(paths=2000) | {"name": "@"})).read_text()
    Path("study.toml").write_bytes(text.replace("@", "Πλημμύρα").encode("cp1253"))
    with pytest.raises(catcube.InputError, match="Save it as UTF-8"):
        catcube.check("study.toml")
    Path("study.toml").write_bytes(text.replace("@", "Orléans").encode("cp1252"))
    assert "Windows-1252" in catcube.check("study.toml")["warnings"][0]
