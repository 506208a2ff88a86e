import numpy as np
import pytest

from catcube.data.study.validation import validated
from catcube.engine.contracts.rates import AnyRates
from tests.support import example

PATHS, STEPS = 40_000, 300


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) < 4 * samples.std() / np.sqrt(len(samples))


def test_flat_rates_compound_annually_and_curves_keep_forwards_constant():
    assert validated(AnyRates, {"model": "flat", "rate": 0.05}).discount([0.5, 3]) == pytest.approx(
        [1.05**-0.5, 1.05**-3]
    )
    curve = validated(AnyRates, {"model": "zero_curve", "times": [1, 3], "rates": [0.02, 0.04]})
    one, three = 1.02**-1, 1.04**-3
    assert curve.discount([0.5, 1, 2, 3, 5]) == pytest.approx(
        [one**0.5, one, (one * three) ** 0.5, three, three**2 / one]
    )


def test_cir_agrees_with_simulated_rates():
    speed, mean, volatility, step = 0.4, 0.06, 0.25, 3 / STEPS
    random, rate, integral = np.random.default_rng(1), np.full(PATHS, 0.02), np.zeros(PATHS)
    scale = volatility**2 * -np.expm1(-speed * step) / (4 * speed)
    for _ in range(STEPS):
        after = scale * random.noncentral_chisquare(
            4 * speed * mean / volatility**2, rate * np.exp(-speed * step) / scale
        )
        integral, rate = integral + step * (rate + after) / 2, after
    model = validated(
        AnyRates, {"model": "cir", "speed": speed, "mean": mean, "volatility": volatility, "initial": 0.02}
    )
    assert_mean(np.exp(-integral), model.discount(3))


def test_the_vasicek_pair_agrees_with_simulated_rates():
    short = {"speed": 0.5, "mean": 0.05, "volatility": 0.1, "initial": 0.02}
    index = {"speed": 0.2, "mean": 0.03, "volatility": 0.15, "initial": 0.04}
    random, step = np.random.default_rng(1), 3 / STEPS
    rates, integral = np.array([[0.02], [0.04]]) * np.ones(PATHS), np.zeros(PATHS)
    for _ in range(STEPS):
        shocks = np.array([[1, 0], [0.8, 0.6]]) @ random.standard_normal((2, PATHS))
        integral += step * rates[0] / 2
        for row, shock, p in zip(rates, shocks, (short, index), strict=True):
            row += p["speed"] * (p["mean"] - row) * step + p["volatility"] * np.sqrt(step) * shock
        integral += step * rates[0] / 2
    model = validated(AnyRates, {"model": "vasicek", **short, "floating": index | {"correlation": 0.8}})
    assert_mean(np.exp(-integral), model.discount(3))
    assert_mean(np.exp(-integral) * np.expm1(rates[1]), model.floating_value(np.array(3.0), 0.25))


def test_the_papers_rate_models():
    vasicek, cir = (validated(AnyRates, example(name)["rates"]) for name in ("tiered-bond", "multi-trigger-bond"))
    assert vasicek.discount(3) == pytest.approx(0.89445972, abs=5e-9)
    assert vasicek.floating_value(np.array([1.0, 3.0]), 0.25) == pytest.approx([0.02427884, 0.02287392], abs=5e-9)
    assert cir.discount([1, 2, 3]) == pytest.approx([0.96897385, 0.93582496, 0.90141872], abs=5e-9)
