import datetime
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import catcube
from catcube.data.study.dotted import assigned
from tests.data.losses.tables import WHOLE, on, period_rows, table
from tests.engine.contracts.test_dates import NOTE, SEASON, dated, observing
from tests.oracles import exceedance_point
from tests.support import BOND, LAYER, ROOT, hazard, price, run, study, warned

Date = datetime.date
WIND = NOTE | {"inception": Date(2027, 1, 1), "maturity": Date(2029, 1, 1), "coupons_per_year": 4}
COVER = LAYER | {"inception": Date(2027, 1, 1), "expiry": Date(2027, 12, 31), "aggregate_limit": 60}
RATES = {"model": "flat", "rate": 0.04}


def book(positions, storm=None, **sections):
    named = [{"position": name} | one for name, one in positions.items()]
    return dated(
        {}, Date(2027, 6, 1), storm or hazard(season=SEASON), rates=RATES, portfolio={"positions": named}, **sections
    )


def revalue(stated, as_of):
    """The steps by position, once they are seen to add up."""
    tables = catcube.run(stated | {"report": {"return_periods": []}}, direct=True, as_of=as_of).tables
    if "revaluation" not in tables:
        return None
    steps = tables["revaluation_positions"].set_index("position")
    assert steps.iloc[:, :-1].sum(axis=1).tolist() == pytest.approx(steps["value_now"].tolist(), rel=1e-12, abs=1e-11)
    assert tables["revaluation"]["amount"].tolist() == pytest.approx(steps.sum().tolist(), rel=1e-12)
    assert steps["value_now"].sum() == pytest.approx(tables["portfolio"]["value"][0], rel=1e-12)
    return steps.iloc[:, 1:-1]


def moving(steps):
    return set(steps.columns[steps.any()])


def test_a_book_through_a_season():
    stated, gains = book({"wind": WIND, "cover": COVER}, observing(season=SEASON), paths=100_000), {}
    revalue(stated, Date(2027, 2, 1))
    for month in (4, 6, 8, 10, 12):
        steps = revalue(stated, Date(2027, month, 1))
        assert moving(steps) <= {"passage_of_time", "cash"}
        gains[month] = steps.loc["wind", "passage_of_time"]
    assert max(gains, key=gains.get) == 10
    quiet = revalue(stated, Date(2027, 10, 1))
    assert quiet.loc["wind", "cash"] == pytest.approx(-8 * 92 / 360)
    observing(("2027-09-10", 90), ("2027-10-01", 500))
    struck = revalue(stated, Date(2027, 10, 1))
    assert struck["passage_of_time"].equals(quiet["passage_of_time"])
    assert moving(struck) == {"passage_of_time", "observed_events", "cash"}
    assert struck.loc["wind", "cash"] == pytest.approx(-4 * 92 / 360)
    assert struck.loc["wind", "observed_events"] < -50 and struck.loc["cover", "observed_events"] < -45
    observing(("2027-09-10", 80))
    assert revalue(stated, Date(2027, 12, 1)).loc["wind", "observed_events"] > 15
    new_year = revalue(stated, Date(2028, 1, 2))
    assert moving(new_year) == {"passage_of_time", "cash"}
    assert new_year.loc["cover", "cash"] == 50
    assert revalue(stated, Date(2029, 2, 1)).loc["wind", "cash"] == pytest.approx(-(100 + 8 * 366 / 360) * 2 / 3)
    history = catcube.run(stated, "out", direct=True, as_of="2029-02-02").tables["history"]
    assert history["as_of"].tolist()[-4:] == ["2027-12-01", "2028-01-02", "2029-02-01", "2029-02-02"]
    assert len(history) == 9 and history["tvar"][0] > 0 and history["value"].iloc[-1] == 0
    assert "Net TVaR on the recorded dates" in Path("out/report.html").read_text()


def test_each_cause_has_its_own_step():
    positions = {
        "quoted": WIND | {"quoted_price": 100},
        "marked": WIND | {"attachment": 80, "currency": "eur"},
        "cover": COVER,
        "undated": BOND,
    }
    stated = book(positions) | {"currency": "USD", "exchange_rates": {"EUR": 1.1}}
    revalue(stated, Date(2027, 6, 1))
    for keys, value, step, moved in [
        (["exchange_rates", "EUR"], 1.2, "exchange_rates", ["marked"]),
        (["portfolio", "positions", "1", "quoted_price"], 97, "market_prices", ["quoted", "marked", "undated"]),
        (["portfolio", "positions", "3", "retention"], 25, "positions", ["cover"]),
    ]:
        steps = revalue(stated := assigned(stated, keys, value), Date(2027, 6, 1))
        assert (moving(steps), steps.index[steps[step] != 0].tolist()) == ({step}, moved)
    for keys, value, step in [
        (["rates", "rate"], 0.05, "rates"),
        (["hazards", "storm", "frequency", "rate"], 3.3, "hazard_model"),
    ]:
        steps = revalue(stated := assigned(stated, keys, value), Date(2027, 6, 1))
        assert moving(steps) == {step, "market_prices"}
        assert steps.loc["quoted"].sum() == pytest.approx(0, abs=1e-9)
    stated["portfolio"]["positions"][2] = {"position": "new"} | COVER
    steps = revalue(stated, Date(2027, 6, 1))
    assert moving(steps) == {"positions"}
    assert steps.loc["cover", "positions"] > 0 > steps.loc["new", "positions"]


def test_a_record_of_format_1_is_still_compared_with():
    shutil.copytree(ROOT / "tests/fixtures/revaluation-1", "catcube-store/revaluations/kept")
    (record,) = Path("catcube-store/revaluations/kept").iterdir()
    stated = study(paths=2000, name="kept", portfolio={"positions": [{"contract": "layer", "quantity": 2}]})
    tables = catcube.run(stated, direct=True, as_of="2025-01-02").tables
    before = json.loads(record.read_text())["value"]
    assert tables["revaluation"]["amount"].tolist() == pytest.approx([before, before, 0, 0, 2 * before])
    assert tables["history"]["value"].tolist() == pytest.approx([before, 2 * before])


def test_risk_looks_over_the_next_twelve_months():
    long = WHOLE | {"inception": Date(2026, 1, 1), "expiry": Date(2029, 12, 31)}
    hedge = LAYER | {"side": "ceded"}
    stated = book({"long": long, "undated hedge": hedge}, observing(("2027-02-01", 900))) | {
        "report": {"return_periods": [100]}
    }
    results = catcube.run(stated, direct=True)
    events = catcube.open_cube(results.cubes["storm"]).events.compute(scheduler="sync").astype(float)
    events = events[(events["year"] - 1 + events["time"] - 151 / 365).between(0, 1)]
    net = (events["loss"] - np.clip(events["loss"] - 20, 0, 50)).groupby(events["path"].to_numpy())
    curves = results.exceedance.set_index(["subject", "basis"])[["loss", "tvar"]]
    for basis, values in (("aggregate", net.sum()), ("occurrence", net.max())):
        assert curves.loc["portfolio", basis].tolist() == pytest.approx(
            exceedance_point(values.reindex(range(20_000), fill_value=0), 100), rel=1e-6
        )
    positions = results.tables["positions"]
    assert positions["value"][0] == pytest.approx(-positions["price"][0] - 900 / 1.04 ** (214 / 365))
    assert not results.warnings


def test_a_supposed_event_does_what_an_observed_one_would():
    positions = {
        "annual": WIND | {"basis": "aggregate", "attachment": 100, "exhaustion": 150},
        "cover": COVER | {"side": "ceded"},
        "undated": LAYER,
    }
    stated = book(positions, observing(("2027-03-01", 45), season=SEASON)) | {"rates": {"model": "flat", "rate": 0}}
    stated["portfolio"]["events"] = [{"name": "big", "values": {"loss": 65}}]
    supposed = run(stated).tables
    observing(("2027-03-01", 45), ("2027-05-31", 65))
    struck = run(stated).tables["positions"]
    assert supposed["event_losses"]["loss"].tolist() == pytest.approx([20, -35, 45])
    changes = (struck["value"] - supposed["positions"]["value"]).tolist()
    assert supposed["event_losses"]["value_change"].tolist() == pytest.approx([*changes[:2], -45])


def test_one_price_of_risk_is_fitted_and_marks_the_unquoted():
    bonds = {f"{level}": WIND | {"attachment": level, "exhaustion": level + 40} for level in (50, 70, 90)}
    fair = run(
        dated(
            {name: one | {"wang": 0.3} for name, one in bonds.items()},
            Date(2027, 8, 15),
            hazard(season=SEASON),
            rates=RATES,
        )
    )
    prices, accrued = fair.prices["price"], 8 * 45 / 360
    quotes = {
        "50": {"quoted_price": prices["50"]},
        "70": {"quoted_price": prices["70"] - accrued, "quoted_as": "clean_per_100", "face": 5e6},
        "90": {},
    }
    results = run(book({name: bonds[name] | quotes[name] for name in bonds}), as_of="2027-08-15")
    found = results.tables["market_prices"].set_index("position")
    assert results.run["portfolio"]["fitted_wang"] == pytest.approx(0.3, abs=1e-3)
    assert results.tables["positions"]["value"].tolist() == pytest.approx((prices * [1, 5e4, 1]).tolist(), rel=1e-4)
    assert found["verdict"].tolist() == ["fair", "fair", ""]
    plain = run(dated(bonds, Date(2027, 8, 15), hazard(season=SEASON))).prices["expected_loss"]
    assert results.tables["positions"]["expected_loss"][0] == pytest.approx(plain["50"])
    assert found["yearly_expected_loss"].tolist() == pytest.approx((plain / 100 / (505 / 365)).tolist())
    assert found["multiple"].tolist() == pytest.approx(
        (found["discount_margin"] / found["yearly_expected_loss"]).tolist()
    )
    quotes["90"] = {"quoted_price": prices["90"] - 4}
    found = run(book({name: bonds[name] | quotes[name] for name in bonds}), as_of="2027-08-15").tables["market_prices"]
    assert found["verdict"].tolist() == ["rich", "rich", "cheap"]
    assert found["implied_wang"][:2].tolist() == pytest.approx([0.3, 0.3], abs=1e-3)


def test_on_a_loss_table_the_bonds_own_loss_is_distorted():
    rows = period_rows(1, periods=2000, events=4000, hit=1)
    lost = np.minimum((np.clip(rows["Loss"] - 60, 0, 60) / 60).groupby(rows["Year"]).sum(), 1).reindex(
        range(1, 2001), fill_value=0
    )
    ranked = np.sort(lost)[::-1]
    expected = 108 * (1 - ranked @ np.diff(special.ndtr(special.ndtri(np.arange(2001) / 2000) + 0.4)))
    results = run(
        on(
            {"loss_table": table(rows, periods=2000)},
            {"it": BOND | {"wang": 0.4}, "quoted": BOND | {"quoted_price": expected}},
        )
    )
    assert results.prices.loc["it", "price"] == pytest.approx(expected, rel=1e-6)
    terms = results.tables["bonds"].set_index("contract")
    assert terms.loc["quoted", "implied_wang"] == pytest.approx(0.4, abs=1e-4)
    at_par = BOND | {"wang": 0.4, "coupon": terms.loc["it", "par_rate"]}
    assert run(on({"loss_table": table(rows, periods=2000)}, {"it": at_par})).prices.loc[
        "it", "price"
    ] == pytest.approx(100, rel=1e-5)


def test_a_quote_that_no_price_of_risk_gives_is_still_the_value():
    results = run(
        book({"dear": WIND | {"quoted_price": 115}, "over": WIND | {"maturity": Date(2027, 5, 1), "quoted_price": 99}})
    )
    assert results.tables["positions"]["value"].tolist() == [115, 0]
    assert warned(results, 'no Wang parameter gives the quote of position "dear"')


@pytest.mark.parametrize(("face", "quote"), [(1e6, 98.5), (250, 98.5), (1, 98.5), (100, 0.985)])
def test_a_quote_that_cannot_be_for_its_face_is_refused(face, quote):
    with pytest.raises(catcube.InputError, match=r"positions\[1\]: a quoted_price of .* cannot be for a face"):
        run(book({"it": WIND | {"face": face, "quoted_price": quote}}))
    with pytest.raises(catcube.InputError, match="cannot be for a face"):
        price(BOND | {"face": face, "quoted_price": quote})


def test_currencies_scale_values_and_losses_and_need_a_rate():
    stated = book({"it": WIND | {"currency": "EUR"}})
    with pytest.raises(catcube.InputError, match=r'positions\[1\]: the currency "EUR" has no exchange rate'):
        run(stated)
    own, converted = (
        run(stated | how).tables["portfolio"]["value"] for how in ({"currency": "EUR"}, {"exchange_rates": {"EUR": 2}})
    )
    assert converted.tolist() == pytest.approx((2 * own).tolist())


def test_dates_in_a_positions_table_as_a_spreadsheet_saves_them():
    rows = pd.DataFrame([{"position": "wind"} | WIND, {"position": "cover"} | COVER])
    rows.to_excel("book.xlsx", index=False)
    stated = book({"wind": WIND, "cover": COVER})
    pd.testing.assert_frame_equal(
        run(stated | {"portfolio": {"table": "book.xlsx"}}).tables["positions"],
        run(stated).tables["positions"],
        check_dtype=False,
    )


def test_the_fund_demo_explains_a_change_with_no_warning():
    results = catcube.demo("fund", direct=True)
    steps = results.tables["revaluation"].set_index("step")["amount"]
    assert len(results.tables["positions"]) == 20 and len(results.tables["history"]) == 2
    assert steps["observed events"] < 0 < steps["passage of time"] and steps["cash"] < -10
    assert not results.warnings
