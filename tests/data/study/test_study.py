from pathlib import Path

import numpy as np
import pytest
import tomli_w

import catcube
from catcube.data.study.dotted import assigned
from tests.support import BOND, GPD, LAYER, example, run, saved, study


def changed(name, value):
    return assigned(study(), name.split("."), value)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("simulaton", {}, 'simulaton: unknown key. Did you mean "simulation"'),
        ("contracts.layer.retension", 1, 'contracts.layer.retension: unknown key. Did you mean "retention"'),
        ("contracts.layer.type", "excess_of_los", 'contracts.layer.type: .*Did you mean "excess_of_loss"'),
        ("contracts.layer.limit", -1, "contracts.layer.limit: should be greater than 0, not -1"),
        ("contracts.layer.limit", True, "contracts.layer.limit: true or false"),
        ("contracts.layer.limit", np.nan, "contracts.layer.limit: should be a finite number"),
        ("contracts.layer.reinstatements", [1, "x"], r"contracts.layer.reinstatements\[2\]: should be a valid number"),
        ("contracts.layer.premium", {"principle": "variance"}, "contracts.layer.premium.loading: this key is missing"),
        ("contracts.layer.hazard", "strom", 'contracts.layer: there is no hazard "strom". Did you mean "storm"'),
        (
            "contracts.layer.term",
            2,
            "contracts.layer: the term of 2 years is longer than the cube.*simulation.years = 2",
        ),
        ("contracts.layer", BOND | {"exhaustion": 5}, "contracts.layer: exhaustion .* must be above attachment"),
        (
            "hazards.storm.indicators.loss.shap",
            1,
            'hazards.storm.indicators.loss.shap: unknown key. Did you mean "shape"',
        ),
        (
            "hazards.storm.indicators.loss",
            {"model": "gpd", "scale": 1},
            "(?s)indicators.loss.shape: this key is missing.*catalogue",
        ),
        ("hazards.storm.indicators.loss.shape", 9, "too large for a cube"),
        ("hazards.storm.indicators.other", GPD, "need a dependence"),
        ("hazards.storm.frequency.rate", 1e9, r"1e\+09 events.*limit is 500,000"),
        ("hazards.storm.catalogue", {"file": 3}, "hazards.storm.catalogue.file: should be a valid string"),
        ("simulation.paths", 1e12, "1,000,000,000,000 paths are more than the limit of 4,000,000,000"),
        ("simulation.target_error", {"layr": 1}, 'Did you mean "layer"'),
        ("rates", {"model": "flat", "rate": 5}, "rates.rate: 5 would be 500% a year"),
        ("rates", {"model": "zero_curve", "times": [2, 1], "rates": [0, 0]}, "times must rise"),
    ],
)
def test_a_slip_names_its_place(name, value, words):
    with pytest.raises(catcube.InputError, match=words):
        catcube.check(changed(name, value))


def test_yearly_rates_must_cover_the_cube():
    with pytest.raises(catcube.InputError, match="lists 1 years"):
        run(assigned(study(years=2), ["hazards", "storm", "frequency", "rate"], [3]))


def test_more_than_the_free_disk_is_refused_unless_nothing_is_stored():
    stated = assigned(study(paths=4e9), ["hazards", "storm", "frequency", "rate"], 1e5)
    with pytest.raises(catcube.InputError, match=r"need [\d,.]+ GB more.*has [\d,.]+ GB free"):
        catcube.run(stated, direct=True)
    assert catcube.check(stated, no_store=True)["hazards"]["storm"]["events"] == 4e14
    assert not Path("catcube-store").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows(encoding):
    Path("s.toml").write_bytes(tomli_w.dumps(study({"Zürich": LAYER})).replace("\n", "\r\n").encode(encoding))
    assert catcube.run("s.toml", direct=True, no_store=True).prices.equals(run(study({"Zürich": LAYER})).prices)


def test_broken_toml_shows_its_line():
    Path("s.toml").write_text('[hazards.a]\ncatalogue = "C:\\data\\events.csv"\n')
    with pytest.raises(catcube.InputError, match=r"(?s)line 2.*Windows path"):
        catcube.check("s.toml")


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("indicators.damage.column", "damages", 'hurricanes.csv: there is no column "damages". Did you mean "damage"'),
        (
            "indicators.damage.threshold",
            60_000,
            r"indicators.damage: only \d of 94 values exceed.*too few excesses.*Lower the threshold to",
        ),
        ("indicators.damage.threshold", {"quantil": 0.5}, 'Did you mean "quantile"'),
        ("catalogue.period", [1800, 1900], "no event lies in 1800 to 1900"),
        ("catalogue.file", "absent.csv", "there is no file"),
    ],
)
def test_slips_about_a_catalogue(name, value, words):
    with pytest.raises(catcube.InputError, match=words):
        catcube.check(assigned(example("hurricanes"), ["hazards", "hurricane", *name.split(".")], value))


def test_the_fitted_study_runs_anywhere_and_gives_the_same_prices(monkeypatch):
    stated = example("hurricanes")
    Path("events.csv").write_bytes(Path(stated["hazards"]["hurricane"]["catalogue"]["file"]).read_bytes())
    stated["hazards"]["hurricane"] |= {"frequency": {"model": "negative_binomial", "forecast": "trend"}}
    stated["hazards"]["hurricane"]["catalogue"]["file"] = "events.csv"
    stated["hazards"]["hurricane"]["indicators"]["deaths"] |= {"threshold": {"top": 0.3}, "body": {"model": "beta"}}
    first = catcube.run(saved(stated), "a", direct=True, paths=5000, seed=9)
    Path("events.csv").unlink()
    second = catcube.run("a/fitted.toml", "b", direct=True)
    assert Path("a/prices.csv").read_bytes() == Path("b/prices.csv").read_bytes()
    assert (first.run["cubes"]["hurricane"]["reused"], second.run["cubes"]["hurricane"]["reused"]) == (False, True)
