"""The reference prices of the papers' models, from the bundled examples and from the reference studies."""

import numpy as np
import pandas as pd
import pytest

import catcube
from tests.support import example, run, warned

METHODS = {
    "normal": (0.499961, 0.647861, 0.669456),
    "gamma": (0.514676, 0.654217, 0.676447),
    "normal_power": (0.514652, 0.654206, 0.676435),
    "gamma_inverse_gaussian": (0.514694, 0.654225, 0.676456),
    "fft": (0.514684, 0.654220, 0.676451),
}
WANG_PRICES = {0: 1069.566, 0.5: 1017.348, 1.24: 862.597, 1.5: 784.243}


def assert_near(row, expected, own_error=0.0):
    assert abs(row["price"] - expected) < 4 * np.hypot(np.nan_to_num(row["std_error"]), own_error)


def variants(stated, name, changes, paths=20_000):
    terms = {key: value for key, value in stated["contracts"][name].items() if key != "quoted_price"}
    return run(stated | {"contracts": {str(key): terms | change for key, change in changes.items()}}, paths=paths)


def test_the_aggregate_bond_by_each_method():
    changes = {(method, coupon): {"method": method, "coupon": coupon} for method in METHODS for coupon in (0, 0.05)}
    results = variants(example("aggregate-bond"), "with_coupon", changes)
    for method, (below, *expected) in METHODS.items():
        rows = results.prices.loc[[str((method, coupon)) for coupon in (0, 0.05)]]
        assert rows["price"].tolist() == pytest.approx(expected, abs=6e-7)
        assert 1 - rows["attachment_probability"].iloc[0] == pytest.approx(below, abs=6e-7)
    returns = results.tables["bonds"].set_index("contract").loc[[str(("normal_power", coupon)) for coupon in (0, 0.05)]]
    assert returns["return_if_untouched"].tolist() == pytest.approx([0.5286, 0.5523], abs=1e-4)
    assert returns["return_if_triggered"].tolist() == pytest.approx([-0.2357, -0.2608], abs=1e-4)


def test_the_gamma_inverse_gaussian_mix_is_the_best_approximation():
    errors = catcube.aggregate_distribution(
        example("aggregate-bond"), 3, hazard="floods", amounts=np.arange(40, 201)
    ).attrs["rmse"]
    assert (next(iter(errors)), list(errors)[-1]) == ("gamma_inverse_gaussian", "normal")
    assert errors["gamma_inverse_gaussian"] == pytest.approx(4e-6, abs=0.6e-6)
    assert errors["normal_power"] == pytest.approx(2e-4, abs=0.5e-4)


def test_the_double_risk_premiums():
    prices = run(example("double-risk"), paths=2000).prices
    assert prices["price"].iloc[:3].tolist() == pytest.approx([400_414.28, 2536.653, 402_405.95], rel=2e-7)
    assert prices.loc["double", "expected_loss"] == pytest.approx(319_743.94, abs=0.005)


def test_the_tiered_bond():
    changes = {
        (wang, method): {"wang": wang, "method": method} for wang in WANG_PRICES for method in ("fft", "monte_carlo")
    }
    results = variants(example("tiered-bond"), "note", changes | {"par": {"method": "fft", "quoted_price": 1000}})
    for wang, expected in WANG_PRICES.items():
        assert results.prices.loc[str((wang, "fft")), "price"] == pytest.approx(expected, abs=6e-4)
        assert_near(results.prices.loc[str((wang, "monte_carlo"))], expected)
    solved = results.tables["bonds"].iloc[-1]
    assert solved["implied_wang"] == pytest.approx(0.6146, abs=5e-5)
    assert solved["par_rate"] == pytest.approx(0.10451, abs=5e-6)


@pytest.mark.parametrize(
    ("family", "inner", "outer", "expected", "error"),
    [
        ("frank", 176.34, 87.6, [50.957, 27.454, 16.277], 0.006),
        ("frank", 7.18, 3.77, [76.32, 58.88, 46.47], 0.04),
        ("gumbel", 2.4, 1.6, [58.43, 35.39, 22.86], 0.024),
    ],
)
def test_the_multi_trigger_bond(family, inner, outer, expected, error):
    stated = example("multi-trigger-bond")
    stated["hazards"]["rain"]["dependence"] = {
        "copula": family,
        "theta": outer,
        "nests": [{"indicators": ["population", "cropland"], "theta": inner}],
    }
    kinds = {
        "sobol": {},
        "paths": {"method": "monte_carlo"},
        "max": {"method": "monte_carlo", "yearly_retention": "max"},
    }
    prices = variants(
        stated, "note", {(kind, term): change | {"term": term} for kind, change in kinds.items() for term in (1, 2, 3)}
    ).prices
    for term, riskless in enumerate([100.289, 100.249, 99.964], start=1):
        for kind in ("sobol", "paths"):
            assert_near(prices.loc[str((kind, term))], expected[term - 1], error)
        assert prices.loc[str(("max", term)), "price"] == pytest.approx(riskless, abs=6e-4)


def test_the_multi_trigger_attachments():
    from catcube.engine.hazards.hazard import StatedHazard

    margins = StatedHazard(**example("multi-trigger-bond")["hazards"]["rain"]).indicators.values()
    assert [margin.isf(0.1) for margin in margins] == pytest.approx([429.301, 28.263, 46.783], abs=6e-4)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("layer", {"layer": (112.5488, 1e-4)}),
        ("reinstatements", {"free": (6.6151, 2e-5), "paid": (2.9235, 2e-5)}),
        ("aggregate-bond", {"zero": (0.654206, 2e-7), "coupon": (0.676451, 2e-7)}),
        ("double-risk", {"houses": (400_414.28, 2e-3), "both": (402_405.95, 5e-3)}),
        ("tiered-bond", {"bond": (862.597, 1e-3)}),
        ("multi-trigger-bond", {"bond": (16.277, 0.006)}),
    ],
)
def test_reference_studies_run_unchanged(reference, name, expected):
    results = catcube.run(reference / "studies" / f"{name}.toml", direct=True, no_store=True)
    for contract, (price, error) in expected.items():
        assert_near(results.prices.loc[contract], price, error)
    for row in results.tables.get("checks", pd.DataFrame()).itertuples():
        assert_near({"price": row.price, "std_error": row.numerical_error}, *expected[row.contract])
    if name == "reinstatements":
        assert results.prices.loc["paid", "expected_loss"] == pytest.approx(3.9339, abs=4 * 5.5 / 1000)
    assert not results.warnings


def test_the_noaa_study(reference):
    results = catcube.run(reference / "studies" / "noaa-disasters.toml", direct=True, no_store=True)
    weather = results.fitted["hazards"]["weather"]
    assert weather["frequency"]["rate"] == pytest.approx(8.95556, abs=5e-6)
    assert weather["indicators"]["cost"]["tail"] == pytest.approx({"shape": 0.89582, "scale": 5450.12}, rel=2e-5)
    assert weather["indicators"]["cost"]["tail_probability"] == 99 / 403
    assert results.tables["checks"]["standard_errors_apart"].abs().max() < 4
    assert warned(results, "clear trend")


def test_reference_sweeps_run_unchanged(reference):
    terms = catcube.sweep(
        reference / "studies" / "aggregate-bond.toml", direct=True, no_store=True, paths=20_000
    ).sweeps["terms"]["price"]
    assert terms.shape == (161, 5, 1)
    assert np.all(np.diff(terms, axis=0) >= -1e-12)
    distortion = catcube.sweep(
        reference / "studies" / "tiered-bond.toml", direct=True, no_store=True, paths=20_000
    ).sweeps["distortion"]
    for (_, row), expected in zip(distortion.to_dataframe().iterrows(), WANG_PRICES.values(), strict=True):
        assert_near(row, expected)
