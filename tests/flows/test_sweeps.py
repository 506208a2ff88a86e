from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import catcube
from catcube.data.storage import Folder
from catcube.data.study.dotted import assigned, split_name
from tests.support import BOND, LAYER, example, run, study, warned

RATES = {"model": "flat", "rate": 0.05}


def sweep(stated, out=None, settings=None, **terms):
    return catcube.sweep(
        stated | {"sweeps": {"s": terms}, "report": {"return_periods": []}}, out, direct=True, **settings or {}
    )


def assert_points_equal_single_runs(stated, table, names, rel=0):
    for _, row in table.iterrows():
        point = stated
        for name in names:
            point = assigned(point, split_name(name, point), row[name])
        single = run(point).prices.loc[row["contract"]]
        assert [row["price"], row["std_error"]] == pytest.approx(
            [single["price"], single["std_error"]], rel=rel, abs=0, nan_ok=True
        )


def cubes():
    return catcube.list_cubes()["cube"].tolist()


def test_contract_and_rate_axes_reuse_the_cube_and_read_each_block_once(monkeypatch):
    contracts = {
        "low": LAYER,
        "a.b": LAYER | {"retention": 5, "net_of": "low"},
        "bond": BOND | {"attachment": 20},
        "exact": LAYER | {"method": "fft"},
    }
    stated = study(contracts, rates=RATES)
    axes = {
        "contracts.low.retention": [15, 30],
        "rates.rate": [0, 0.1],
        "contracts.bond.wang": [0.5],
        "contracts.a.b.premium.loading": [0.2],
    }
    catcube.run(stated, direct=True)
    reads, read = [], Folder.read
    monkeypatch.setattr(Folder, "read", lambda folder, name: reads.append(name) or read(folder, name))
    results = sweep(stated, "out", axes=axes)
    assert reads.count("events/value/c.0.0.0") == 2  # Once for the study's own prices.
    assert results.run["cubes"]["storm"]["reused"]
    table = pd.read_csv("out/sweeps/s.csv")
    assert table.columns.tolist() == [*axes, "contract", "price", "std_error"]
    assert_points_equal_single_runs(stated, table, axes)
    xr.testing.assert_allclose(
        xr.open_zarr("out/sweeps/s.zarr")["price"].drop_vars("contract"),
        results.sweeps["s"]["price"].drop_vars("contract"),
        rtol=0,
        atol=0,
    )


def test_hazard_axes_share_their_draws_and_store_cubes_only_on_request():
    axes = {
        "hazards.storm.indicators.loss.shape": {"start": 0.2, "stop": 0.2004, "count": 5},
        "hazards.storm.frequency.rate": [3, 3.001],
    }
    found = sweep(study(), axes=axes).sweeps["s"]
    assert np.all(np.diff(found["price"], axis=0) > 0)
    assert np.all(np.diff(found["price"], axis=1) >= 0)
    assert np.ptp(found["price"].to_numpy()) < found["std_error"].min() / 2
    assert len(cubes()) == 1
    assert_points_equal_single_runs(study(), found.to_dataframe().reset_index().iloc[::3], axes)
    assert sweep(study(), axes={"simulation.seed": [1, 2, 3]}, store_cubes=True).sweeps["s"]["price"].std() > 0
    assert len(cubes()) == 3


def test_thresholds_and_copula_families_are_refitted():
    stated = assigned(example("hurricanes"), ["simulation", "paths"], 5000)
    axes = {
        "hazards.hurricane.indicators.damage.threshold": [3000, 8000],
        "hazards.hurricane.dependence.copula": ["frank", "gaussian"],
    }
    assert_points_equal_single_runs(
        stated, sweep(stated, axes=axes, contracts=["layer"]).sweeps["s"].to_dataframe().reset_index(), axes
    )


def test_a_grid_of_layers_equals_single_runs_whatever_the_blocks():
    stated = study(
        {"layer": LAYER | {"term": 2, "share": 0.5, "premium": {"loading": 0.1}}}, years=3, rates=RATES, paths=140_000
    )
    axes = {
        "contracts.layer.retention": {"start": 0, "stop": 90, "step": 10},
        "contracts.layer.limit": {"start": 0.01, "stop": 300, "count": 12, "log": True},
    }
    found = sweep(stated, axes=axes).sweeps["s"]
    assert_points_equal_single_runs(stated, found.to_dataframe().reset_index().iloc[::17], axes, rel=1e-9)
    xr.testing.assert_identical(found, sweep(stated, settings={"block_paths": 1_000_000}, axes=axes).sweeps["s"])


def test_listed_scenarios():
    scenarios = [
        {"name": "base"},
        {"name": "=stress", "hazards": {"storm": {"frequency": {"rate": 6}}}, "contracts.layer.limit": 10},
    ]
    results = sweep(study(), "out", scenarios=scenarios)
    table = pd.read_csv("out/sweeps/s.csv")
    assert table["scenario"].tolist() == ["base", "'=stress"]
    assert table["price"][0] == results.prices.loc["layer", "price"]
    assert_points_equal_single_runs(study(), table[1:], ["hazards.storm.frequency.rate", "contracts.layer.limit"])


def test_clashing_points_are_left_empty_with_a_warning():
    results = sweep(study({"b": BOND}), axes={"contracts.b.attachment": [10, 50], "contracts.b.exhaustion": [30, 90]})
    assert np.isnan(results.sweeps["s"]["price"].to_numpy()).ravel().tolist() == [False, False, True, False]
    assert warned(results, "1 of 4 points have no price")


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ({"contracts.layer.retension": [1]}, 'Did you mean "retention"'),
        ({"contracts.layr.limit": [1]}, 'Did you mean "layer"'),
        ({"contracts.layer.term": [1, 2]}, "at contracts.layer.term = 2: .*longer than the cube"),
        ({"hazards.storm.indicators.loss.scale": [1, -1]}, "greater than 0"),
        ({"report.return_periods": [[1]]}, "changes no price"),
        (
            {f"contracts.layer.{key}": {"start": 1, "stop": 2, "count": 1_000_000} for key in ("limit", "retention")},
            "1,000,000,000,000 points.*limit of 10,000,000",
        ),
    ],
)
def test_bad_axes_are_refused_before_any_work(axes, words):
    with pytest.raises(catcube.InputError, match=f"sweeps.s: .*{words}"):
        sweep(study(), axes=axes)
    assert not Path("catcube-store").exists()


def test_check_states_the_work_of_a_million_points():
    axes = {f"contracts.layer.{key}": {"start": 1, "stop": 200, "count": 1000} for key in ("limit", "retention")}
    assert catcube.check(study(sweeps={"s": {"axes": axes}}))["sweeps"] == {
        "s": {"points": 10**6, "prices": 10**6, "models": 1}
    }
