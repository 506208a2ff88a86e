"""Curves that a cube has kept are those that a run would work out, and nothing else is ever taken for them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import catcube
from catcube.engine.measures.curves.book_years import BookYears
from tests.support import LAYER, hazard


@pytest.fixture
def stated(tmp_path):
    random = np.random.default_rng(0)
    table = {"Year": random.integers(1, 401, 3000), "Book": random.choice(list("abc"), 3000)}
    pd.DataFrame(table | {"EventId": range(3000), "Loss": random.lognormal(3, 1, 3000)}).to_csv(
        tmp_path / "losses.csv", index=False
    )
    wind = {"loss_table": {"file": str(tmp_path / "losses.csv"), "format": "yelt", "periods": 400, "by": "Book"}}
    return {
        "simulation": {"paths": 2000},
        "hazards": {"storm": hazard(), "wind": wind},
        "contracts": {"layer": LAYER | {"hazard": "wind", "indicator": "b"}},
        "report": {"return_periods": [10, 100, 1000]},
    }


@pytest.fixture
def rankings(monkeypatch):
    calls, ranked = [], BookYears.of
    monkeypatch.setattr(BookYears, "of", lambda *given: calls.append(1) or ranked(*given))
    return calls


def assert_as_unstored(stated, store):
    found, expected = catcube.run(stated, store=store, direct=True), catcube.run(stated, no_store=True, direct=True)
    pd.testing.assert_frame_equal(found.exceedance, expected.exceedance, check_exact=True)
    assert found.warnings == expected.warnings


def test_a_second_run_ranks_no_book_and_gives_the_same_curves_and_warnings(stated, tmp_path, rankings):
    first = catcube.run(stated, store=tmp_path / "store", direct=True)
    assert rankings and any("wind.a" in one and "above 400" in one for one in first.warnings)
    rankings.clear()
    second = catcube.run(stated, store=tmp_path / "store", direct=True)
    assert not rankings and second.warnings == first.warnings
    pd.testing.assert_frame_equal(second.exceedance, first.exceedance, check_exact=True)


def test_other_periods_or_other_losses_are_ranked_anew(stated, tmp_path):
    catcube.run(stated, store=tmp_path / "store", direct=True)
    assert_as_unstored(stated := stated | {"report": {"return_periods": [10, 50]}}, tmp_path / "store")
    table = pd.read_csv(tmp_path / "losses.csv")
    table.assign(Loss=2 * table["Loss"]).to_csv(tmp_path / "losses.csv", index=False)
    assert_as_unstored(stated, tmp_path / "store")


@pytest.mark.parametrize("damage", [lambda raw: b"", lambda raw: raw[:-9], lambda raw: raw.replace(b"10.0", b"20.0")])
def test_a_damaged_file_is_not_believed_and_goes_with_its_cube(stated, tmp_path, damage):
    file = Path(catcube.run(stated, store=tmp_path / "store", direct=True).cubes["wind"], "ledger/curves")
    sound = file.read_bytes()
    file.write_bytes(damage(sound))
    assert file.read_bytes() != sound
    assert_as_unstored(stated, tmp_path / "store")
    assert file.read_bytes() == sound
    catcube.prune_cubes(store=tmp_path / "store", confirm=True)
    assert not file.parents[1].exists()
