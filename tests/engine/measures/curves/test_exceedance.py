import numpy as np
import pandas as pd
import pytest

from catcube.engine.measures.curves import exceedance, ranking
from catcube.engine.measures.curves.curve import Curve
from catcube.flows import pricing
from tests.support import LAYER, run, study


def test_return_periods_over_a_longer_horizon_state_their_unit():
    portfolio = {"horizon": 2, "positions": [{"contract": "layer"}]}
    stated = study({"layer": LAYER | {"term": 2}}, years=2, portfolio=portfolio, report={"return_periods": [10]})
    units = run(stated).exceedance.groupby("subject")["period_years"].max().to_dict()
    assert units == {"layer": 1, "storm.loss": 1, "portfolio": 2, "portfolio.gross": 2}


@pytest.mark.parametrize(("most", "few"), [(1, 12), (150_000, 12), (1, 0)])
def test_curves_do_not_depend_on_how_many_years_wait_to_be_ranked(most, few, monkeypatch):
    stated = study({"layer": LAYER, "long": LAYER | {"term": 2}}, paths=200_000, years=2)
    expected = run(stated).exceedance
    monkeypatch.setattr(ranking, "_MOST_WAITING", most)
    monkeypatch.setattr(exceedance, "_FEW_SUBJECTS", few)
    pd.testing.assert_frame_equal(run(stated).exceedance, expected, check_exact=True)


@pytest.mark.parametrize("misled", [False, True])
def test_curves_from_one_pass_are_those_from_two(misled, monkeypatch):
    stated, asked, ask = (
        study(paths=600_000, report={"return_periods": [2, 100, 10_000, 300_000]}),
        [],
        pricing.JobPaths.ask,
    )
    monkeypatch.setattr(
        pricing.JobPaths,
        "ask",
        lambda own, survey, label: asked.append(bool(survey.surveys)) or ask(own, survey, label),
    )
    if misled:
        monkeypatch.setattr(Curve, "brackets", lambda *_: np.array([5]))
    one = run(stated).exceedance
    assert sum(asked) == 1 + misled
    monkeypatch.setattr(pricing, "_PILOT_FROM", 10**6)
    pd.testing.assert_frame_equal(one, run(stated).exceedance, check_exact=True)
