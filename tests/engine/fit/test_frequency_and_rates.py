import numpy as np
import pandas as pd
import pytest

import catcube
from tests.support import GPD, fit_of, fitted, warned


def fit_counts(counts, thorough=False, **frequency):
    years = np.repeat(1900 + np.arange(len(counts)), counts)
    catalogue = {"date": "year", "period": [1900, 1899 + len(counts)]}
    columns = {"year": years, "x": np.random.default_rng(1).exponential(size=len(years))}
    results = fitted(
        columns, {"x": {"model": "exponential"}}, catalogue, thorough, frequency={"model": "poisson"} | frequency
    )
    return results, results.fitted["hazards"]["h"]["frequency"]


def test_years_with_no_event_count_and_a_partial_last_year_is_noticed():
    assert fit_counts([0, 12, 0, 0, 8])[1]["rate"] == 4
    days = pd.date_range("2000-01-01", "2004-03-31", freq="9D")
    results = fitted({"day": [*days, days[0]], "x": 1}, {"x": GPD}, {"date": "day", "period": [2000, 2004]})
    assert warned(results, "last year looks partial")
    assert warned(results, "1 duplicate row,")


@pytest.mark.parametrize(
    "restate",
    [
        {"rate": 0.1},
        {"index": {"2000": 100, "2002": 121}},
        {"index": {"file": "index.csv", "date": "month", "column": "cpi"}},
    ],
)
def test_amounts_are_restated(restate):
    pd.DataFrame({"month": ["2000-01", "2000-07", "2002-01"], "cpi": [99, 101, 121]}).to_csv("index.csv", index=False)
    results = fitted(
        {"year": [2000, 2002], "x": [10, 10]}, {"x": GPD | {"restate": restate | {"to": 2002}}}, {"date": "year"}
    )
    assert results.diagnostics["h", "description"][["minimum", "maximum"]].iloc[0].tolist() == pytest.approx([10, 12.1])
    assert warned(results, "states no period")


def test_overdispersion_is_warned_of_and_fitted():
    counts = np.random.default_rng(1).negative_binomial(3, 3 / 13, 100)
    assert warned(fit_counts(counts)[0], "negative_binomial")
    from scipy import optimize, stats

    best = optimize.minimize_scalar(
        lambda size: -stats.nbinom(size, size / (size + counts.mean())).logpmf(counts).sum(), bounds=(0.1, 50)
    )
    assert fit_counts(counts, model="negative_binomial")[1]["size"] == pytest.approx(best.x, rel=1e-4)


def test_a_trend_is_warned_of_and_forecast():
    counts = np.random.default_rng(1).poisson(10 * 1.03 ** np.arange(60))
    assert warned(fit_counts(counts)[0], "clear trend")
    results, found = fit_counts(counts, forecast="trend", first_year=1965)
    assert found["rate"] == pytest.approx([10 * 1.03**65], rel=0.2)
    growth = results.diagnostics["h", "frequency_parameters"].iloc[0]
    assert abs(growth["estimate"] - 0.03) < 4 * growth["std_error"]
    assert not results.warnings


def test_arma_forecasts_become_the_rates():
    random, level = np.random.default_rng(1), [0.0]
    for _ in range(119):
        level.append(0.8 * level[-1] + random.normal(0, 4))
    counts = np.rint(30 + np.array(level)).astype(int)
    results, found = fit_counts(counts, thorough=True, forecast="arma")
    assert found["order"][0] >= 1
    assert found["rate"] == pytest.approx([30 + 0.8 * level[-1]], abs=2.5)
    tests = results.diagnostics["h", "frequency_tests"].set_index("test")["p_value"]
    assert tests.filter(like="Dickey").item() < 0.05 < tests.filter(like="ARMA").min()
    assert results.diagnostics["h", "autocorrelation"]["acf"].iloc[0] == pytest.approx(
        np.corrcoef(counts[1:], counts[:-1])[0, 1], abs=0.03
    )


def rate_fit(columns, **rates):
    frame = pd.DataFrame(columns).assign(day=pd.date_range("1800-01-01", periods=len(columns["r"]), freq="14D"))
    frame.sample(frac=0.8, random_state=1).to_csv("rates.csv", index=False)
    return fit_of({"rates": {"history": {"file": "rates.csv", "date": "day", "column": "r"}} | rates})


def assert_recovered(results, subject, truth):
    rows = results.diagnostics[subject, "parameters"]
    assert np.all(np.abs(rows["estimate"] - truth) < 4 * rows["std_error"])
    assert np.all(rows["std_error"] < 0.2 * np.array(truth))


def test_cir_is_recovered_from_a_shuffled_history_with_gaps_in_either_unit():
    random, rates, step = np.random.default_rng(1), [0.04], 14 / 365.25
    scale = 0.08**2 * -np.expm1(-0.8 * step) / 3.2
    for _ in range(5000):
        rates.append(scale * random.noncentral_chisquare(3.2 * 0.04 / 0.08**2, rates[-1] * np.exp(-0.8 * step) / scale))
    fractions, percent = (rate_fit({"r": unit * np.array(rates)}, model="cir") for unit in (1, 100))
    assert_recovered(percent, "rates", [0.8, 0.04, 0.08])
    assert fractions.fitted["rates"]["speed"] == pytest.approx(percent.fitted["rates"]["speed"], rel=1e-4)
    assert warned(fractions, "read as fractions")


def test_the_vasicek_pair_is_recovered_and_negative_rates_do_not_suit_cir():
    random, step, speeds, means = np.random.default_rng(1), 14 / 365.25, np.array([1, 0.6]), np.array([0.02, 0.04])
    spread, rates = np.array([0.015, 0.02]) * np.sqrt(-np.expm1(-2 * speeds * step) / (2 * speeds)), [means]
    for shock in random.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 5000):
        rates.append(means + (rates[-1] - means) * np.exp(-speeds * step) + spread * shock)
    columns = dict(zip("rl", 100 * np.transpose(rates), strict=True))
    results = rate_fit(columns, model="vasicek", floating={"history": {"column": "l"}})
    assert_recovered(results, "rates", [1, 0.02, 0.015])
    assert_recovered(results, "rates.floating", [0.6, 0.04, 0.02])
    assert results.fitted["rates"]["floating"]["correlation"] == pytest.approx(0.7, abs=4 * 0.51 / np.sqrt(4000))
    with pytest.raises(catcube.InputError, match=r"does not suit CIR.*vasicek"):
        rate_fit(columns, model="cir")
