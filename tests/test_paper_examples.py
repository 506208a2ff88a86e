"""The papers' examples: fits that recover the printed models, and the figures that go with them."""

import numpy as np
import pandas as pd
import pytest

import catcube
from tests.support import GPD, example, hazard, run, study

PRINTED = {
    "aggregate-bond": {("", "rate"): 33.3333, ("damage", "shape"): 0.9596, ("damage", "scale"): 1.1308},
    "tiered-bond": {
        ("", "rate"): 6.94,
        ("", "theta"): 1 / 0.6734,
        ("rainfall", "shape"): -0.0558,
        ("rainfall", "scale"): 186.6225,
        ("loss", "shape"): 0.57,
    },
    "multi-trigger-bond": {
        ("", "theta"): 87.6,
        ("", "theta of population, cropland"): 176.34,
        ("population", "scale"): 173.369,
        ("cropland", "shape"): 0.341,
        ("damage", "shape"): 0.492,
        ("damage", "a"): 0.582,
    },
}


@pytest.mark.parametrize("name", PRINTED)
def test_the_synthetic_catalogue_gives_back_the_printed_model(name):
    stated = example(name)
    results = run({"hazards": {"synthetic": stated["hazards"]["synthetic"]}}, paths=2)
    found = {
        (subject.partition(".")[2], row.parameter): row
        for (subject, kind), table in results.diagnostics.items()
        if kind.endswith("parameters")
        for row in table.itertuples()
    }
    assert results.warnings == []
    for key, printed in PRINTED[name].items():
        assert found[key].estimate == pytest.approx(printed, abs=3 * found[key].std_error), key


def test_lis_table_3_comes_from_fit():
    found = catcube.fit({"hazards": {"flood": example("tiered-bond")["hazards"]["flood"]}}, direct=True).diagnostics
    table = found["flood.loss", "risk_measures"][["var", "cvar"]][:3].round(2)
    assert table.to_numpy().T.tolist() == [[4.78, 8.24, 13.37], [14.24, 22.28, 34.22]]


def test_a_retention_follows_the_threshold():
    margin = {
        "model": "spliced",
        "threshold": 5,
        "tail_probability": 0.2,
        "tail": GPD,
        "body": {"model": "empirical", "values": [0]},
    }
    covers = [{"indicator": "loss", "retention": "threshold", "unit_cost": 2}]
    contract = {"type": "multi_risk_excess_of_loss", "covers": covers, "method": "closed_form"}
    sweeps = {"s": {"axes": {"hazards.storm.indicators.loss.threshold": [5, 50]}}}
    prices = catcube.sweep(study({"it": contract}, hazard(margin), 100, sweeps=sweeps), direct=True).sweeps["s"][
        "price"
    ]
    assert prices.to_numpy() == pytest.approx(3 * 0.2 * 2 * 10 / (1 - 0.2))
    with pytest.raises(catcube.InputError, match="needs a spliced margin"):
        run(study({"it": contract}))


@pytest.mark.parametrize("functions", [("mean", "mean", "mean"), ("min", "max", "mean"), ("max", "min", "max")])
def test_tangs_f_g_and_h_event_by_event(functions):
    storm = hazard(indicators=dict.fromkeys("abc", GPD), dependence={"copula": "gumbel", "theta": 2})
    bond = {"type": "multi_trigger_bond", "face": 100, "term": 1, "coupon": 0.1, "attachments": dict.fromkeys("abc", 8)}
    bond["yearly_retention"] = dict(zip("fgh", functions, strict=True))
    results = catcube.run(study({"it": bond}, storm, 3000), direct=True)
    events = catcube.open_cube("storm").events.compute()
    a, b, c = (np.maximum(1 - 8 / events[name].astype(float), 0) for name in "abc")
    shares = (1 - a) * (1 - b) * (1 - c), (1 - a * b) * (1 - a * c) * (1 - b * c), 1 - a * b * c
    alpha, beta, gamma = (
        one.groupby(events["path"].to_numpy()).agg(function).reindex(range(3000), fill_value=1)
        for one, function in zip(shares, functions, strict=True)
    )
    found = results.tables["retentions"].iloc[0]
    assert found[["alpha", "beta", "gamma"]].tolist() == pytest.approx(
        [alpha.mean(), beta.mean(), gamma.mean()], rel=1e-6
    )
    assert results.prices["price"].item() == pytest.approx(
        (10 * alpha + 100 * beta * np.where(gamma < 1, 0.5, 1)).mean(), rel=1e-6
    )


def test_a_stated_policy_is_judged_beside_the_optimum():
    random = np.random.default_rng(4)
    times = np.minimum(random.geometric(0.05, 500), 20)
    losses = random.lognormal([1, 2], 1, (500, 2)) * (times < 20)[:, None]
    pd.DataFrame({"t": times, "a": losses[:, 0], "b": losses[:, 1]}).to_csv("s.csv", index=False)
    pd.DataFrame({"cell": ["b", "a"], "premium": [0.5, 0.2], "coverage": ["50%", "100%"]}).to_csv("p.csv", index=False)
    terms = {"scenarios": {"file": "s.csv", "stopping_time": "t"}, "shortfall_penalty": 2, "overpayment_penalty": 0.1}
    results = catcube.optimise({"programme": terms | {"policy": "p.csv"}}, "out", direct=True)
    policies, paid, claims = (
        results.tables["policies"].set_index("policy"),
        np.outer(times, [0.2, 0.5]),
        losses * [1, 0.5],
    )
    over, short = np.maximum(paid - claims, 0).sum(axis=1), np.maximum((claims - paid).sum(axis=1), 0)
    expected = [
        ((losses - claims).sum(axis=1) + 2 * short + 0.1 * over).mean(),
        (short > 0).mean(),
        (over / times).mean(),
    ]
    assert policies.loc[
        "stated", ["objective", "insolvency_probability", "overpayment_a_year"]
    ].tolist() == pytest.approx(expected)
    by_year = results.tables["overpayment_by_year"].query("policy == 'stated'")
    assert by_year["overpayment"].tolist() == pytest.approx(pd.Series(over).groupby(times).mean().tolist())
    optimal, scaled = policies.loc["optimal"], policies.loc["scaled actuarial"]
    assert optimal["insolvency_probability"] == scaled["insolvency_probability"]
    assert optimal["expected_overpayment"] <= scaled["expected_overpayment"]
    pd.DataFrame({"cell": ["a"], "premium": [1], "coverage": [1]}).to_csv("p.csv", index=False)
    with pytest.raises(catcube.InputError, match="no row for b"):
        catcube.check({"programme": terms | {"policy": "p.csv"}})
