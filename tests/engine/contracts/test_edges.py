"""Where dates, views, quotes and extreme laws meet."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import catcube
from catcube.engine.kernels.betas import BetaTable
from tests.support import GPD, hazard, price, run, study

PAIR = hazard(indicators={"a": GPD, "b": GPD}, dependence={"copula": "independent"})
DATED = {"face": 100, "coupon": 0.08, "inception": datetime.date(2027, 1, 1), "maturity": datetime.date(2029, 1, 1)}
TRIGGERS = DATED | {"type": "multi_trigger_bond", "attachments": {"a": 60, "b": 60}}
NOTE = DATED | {"type": "layer_bond", "attachment": 60, "exhaustion": 120}


@pytest.mark.parametrize(
    ("bond", "accrued"),
    [
        (TRIGGERS, 8 * 273 / 365),
        (DATED | {"type": "aggregate_bond", "indicator": "a", "attachment": 200, "recovery": 0}, 8 * 273 / 731),
    ],
)
def test_a_clean_quote_gains_the_accrued_interest(bond, accrued):
    stated = {"as_of": "2027-10-01", "hazards": {"storm": PAIR}, "simulation": {"paths": 5000}}
    results = run(stated | {"portfolio": {"positions": [bond | {"quoted_price": 100, "quoted_as": "clean_per_100"}]}})
    assert results.tables["positions"]["value"].item() == pytest.approx(100 + accrued)


def test_a_multi_trigger_bond_can_be_quoted_above_what_an_event_left():
    Path("seen.csv").write_text("date,a,b\n2027-01-20,600,600\n")
    stated = {
        "as_of": "2027-02-01",
        "hazards": {"storm": PAIR | {"observed": "seen.csv"}},
        "simulation": {"paths": 5000},
    }
    fair = run(stated | {"contracts": {"it": TRIGGERS}}).prices["price"].item()
    quoted = run(stated | {"contracts": {"it": TRIGGERS | {"quoted_price": fair}}})
    assert fair > 50 and quoted.tables["bonds"]["implied_wang"].item() == pytest.approx(0, abs=0.01)


def test_a_view_leaves_terms_that_are_read_from_a_margin():
    margin = {
        "model": "spliced",
        "threshold": 20,
        "tail_probability": 0.2,
        "tail": GPD,
        "body": {"model": "beta", "a": 1, "b": 1, "lower": 0},
    }
    plain, bond = hazard(margin), {"type": "multi_trigger_bond", "face": 100, "term": 1, "coupon": 0.1}
    catcube.run(study({}, plain), direct=True)
    for read, stated in (
        [
            {"type": "multi_risk_excess_of_loss", "covers": [{"indicator": "loss", "retention": one}]}
            for one in ("threshold", 20)
        ],
        [bond | {"attachments": {"loss": one}} for one in ({"quantile": 0.8}, 20)],
    ):
        right = price(stated, plain | {"severity_factor": 2})["price"]
        assert price(read, plain | {"severity_factor": 2})["price"] == pytest.approx(right)
        assert catcube.open_cube("storm").with_view(severity_factor=2).price(read)["price"] == pytest.approx(right)


@pytest.mark.parametrize(
    ("mean", "deviation", "exposure", "retention", "limit"),
    [(90, 20, 100, 99, 1), (95, 10, 100, 99, 5), (90, 20, 100, 99.9, 0.1), (1e6, 5e5, 1e16, 9e5, 5e6)],
)
def test_fft_holds_at_both_ends_of_a_beta_law(mean, deviation, exposure, retention, limit):
    pd.DataFrame({"Rate": [2], "Mean": mean, "SDIndependent": deviation, "Exposure": exposure}).to_csv(
        "e.csv", index=False
    )
    size = mean * (exposure - mean) / deviation**2 - 1
    a, b, levels = (
        mean / exposure * size,
        (1 - mean / exposure) * size,
        np.minimum([retention, retention + limit], exposure),
    )
    excess = mean * special.betaincc(a + 1, b, levels / exposure) - levels * special.betaincc(a, b, levels / exposure)
    layer = {"type": "excess_of_loss", "retention": retention, "limit": limit, "method": "fft"}
    assert price(layer, {"loss_table": {"file": "e.csv", "format": "elt"}})["price"] == pytest.approx(
        2 * (excess[0] - excess[1]), rel=2e-4
    )


def test_beta_quantiles_hold_for_tiny_and_huge_shapes():
    scores = np.linspace(-4, 4, 4001, dtype=np.float32)
    for shapes in [*np.exp(np.random.default_rng(1).uniform(-7.5, 1, (60, 2))), (4e6, 5e9)]:
        a, b = np.repeat(np.float32(shapes)[:, None], len(scores), axis=1)
        exact = special.betaincinv(a.astype(float), b, special.ndtr(scores.astype(float)))
        assert (
            np.abs(BetaTable.of(BetaTable.cells_of(a, b)).quantiles(a, b, scores) - exact)
            < 1e-4 * (exact + a / (a + b))
        ).all(), shapes


def test_hazards_share_a_table_of_observed_events_by_its_rows():
    Path("seen.csv").write_text("date,peril,loss\n2027-03-01,wind,90\n")
    contracts = {name: NOTE | {"hazard": name} for name in ("wind", "quake")}

    def incurred(where):
        hazards = {
            name: hazard(observed={"file": "seen.csv", "where": {"peril": name} if where else {}}) for name in contracts
        }
        results = run({"as_of": "2027-06-01", "hazards": hazards, "contracts": contracts})
        return results.prices["incurred"].tolist(), ["strikes both wind and quake" in one for one in results.warnings]

    assert (incurred(False), incurred(True)) == (([50, 50], [True]), ([50, 0], []))


def test_a_quote_that_outlives_a_loss_is_a_warning_and_columns_can_be_renamed():
    table = {"file": "book.csv", "columns": {"face": "Notional", "quoted_price": "Mid"}}
    stated = {
        "hazards": {"storm": hazard(observed="seen.csv")},
        "contracts": {"note": NOTE | {"quoted_as": "dirty_per_100"}},
        "portfolio": {"table": table},
    }

    def value(day, quote):
        Path("book.csv").write_text(f"contract,Notional,Mid\nnote,10,{quote}\n")
        results = catcube.run(stated, as_of=day, direct=True)
        return results.tables["positions"]["value"].item(), ["quotes are still" in one for one in results.warnings]

    Path("seen.csv").write_text("date,loss\n2027-03-01,90\n")
    assert [value("2027-02-01", 100), value("2027-04-01", 100), value("2027-04-01", 90)] == [
        (10, []),
        (5, [True]),
        (4.5, []),
    ]
