import numpy as np
import pytest
from scipy import integrate, stats

from catcube.data.study.validation import validated
from catcube.engine.hazards.margins import AnyMargin

SURVIVALS = np.concatenate([np.geomspace(1e-11, 0.5, 3000), 1 - np.geomspace(1e-6, 0.5, 1000)]).astype(np.float32)
LAWS = [
    *(
        ({"model": "gpd", "shape": shape, "scale": 10}, stats.genpareto(shape, scale=10))
        for shape in (-0.5, -1e-7, 0, 1e-7, 0.3, 1, 2)
    ),
    ({"model": "exponential", "scale": 3}, stats.expon(scale=3)),
    ({"model": "gamma", "shape": 0.4, "scale": 2e9}, stats.gamma(0.4, scale=2e9)),
    ({"model": "lognormal", "mu": 1, "sigma": 2}, stats.lognorm(2, scale=np.e)),
    ({"model": "loglogistic", "shape": 2.5, "scale": 4}, stats.fisk(2.5, scale=4)),
    ({"model": "lomax", "shape": 3, "scale": 10}, stats.lomax(3, scale=10)),
    ({"model": "weibull", "shape": 0.7, "scale": 5}, stats.weibull_min(0.7, scale=5)),
    *(
        ({"model": "gev", "location": 50, "scale": 2, "shape": shape}, stats.genextreme(-shape, 50, 2))
        for shape in (-0.3, 0, 0.4)
    ),
]
SPLICED = {"model": "spliced", "threshold": 100, "tail_probability": 0.2, "tail": {"shape": 0.4, "scale": 30}}


@pytest.mark.parametrize(("stated", "law"), LAWS)
def test_kernels_and_formulas_agree_with_scipy_far_into_the_tail(stated, law):
    margin, amounts = validated(AnyMargin, stated), law.isf(SURVIVALS.astype(float))
    assert margin.quantile(SURVIVALS) == pytest.approx(amounts, rel=1e-6, abs=0)
    assert margin.isf(SURVIVALS) == pytest.approx(amounts, rel=1e-7, abs=0)
    assert margin.sf(amounts) == pytest.approx(SURVIVALS, rel=1e-5, abs=0)
    assert margin.log_density(amounts) == pytest.approx(law.logpdf(amounts), abs=1e-6)


@pytest.mark.parametrize(("stated", "law"), LAWS)
def test_layer_moments_agree_with_quadrature(stated, law):
    low, high = law.ppf([0.4, 0.995])
    for order in (1, 2):
        expected = integrate.quad(lambda y, k=order: k * y ** (k - 1) * law.sf(low + y), 0, high - low, limit=500)[0]
        assert validated(AnyMargin, stated).layer_moment(low, high - low, order) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("shape", [0.1, 0.49, 0.99])
def test_unlimited_moments_hold_up_to_the_shape_where_they_end(shape):
    margin = validated(AnyMargin, {"model": "gpd", "shape": shape, "scale": 7})
    assert margin.layer_moment(0, np.inf, 1) == pytest.approx(7 / (1 - shape), rel=1e-9)
    assert margin.layer_moment(0, np.inf, 2) == pytest.approx(
        98 / (1 - shape) / (1 - 2 * shape) if shape < 0.5 else np.inf, rel=1e-8
    )


def test_a_beta_body_joins_its_tail():
    margin, s = (
        validated(AnyMargin, SPLICED | {"body": {"model": "beta", "a": 0.6, "b": 1.4, "lower": 5}}),
        SURVIVALS.astype(float),
    )
    expected = np.where(
        s < 0.2, stats.genpareto(0.4, 100, 30).isf(s / 0.2), stats.beta(0.6, 1.4, 5, 95).isf((s - 0.2) / 0.8)
    )
    assert margin.quantile(SURVIVALS) == pytest.approx(expected, rel=2e-6)
    assert margin.isf(s) == pytest.approx(expected, rel=1e-9)


def test_an_empirical_body_keeps_zeros_and_ties():
    margin = validated(AnyMargin, SPLICED | {"body": {"model": "empirical", "values": [7, 0, 0, 7, 7, 100, 3.5, 0]}})
    amounts = margin.quantile(((np.arange(100_000) + 0.5) / 100_000).astype(np.float32))
    assert [np.sum(amounts == value) for value in (0, 3.5, 7, 100)] == [30_000, 10_000, 30_000, 10_000]
    assert margin.sf([-1, 0, 7, 100]) == pytest.approx([1, 0.7, 0.3, 0.2])


def test_zeros_and_a_cutoff():
    margin, law = (
        validated(AnyMargin, {"model": "lognormal", "mu": 0, "sigma": 1, "cutoff": 2, "zero_probability": 0.25}),
        stats.lognorm(1),
    )
    s = SURVIVALS.astype(float)
    assert margin.quantile(SURVIVALS) == pytest.approx(np.where(s < 0.75, law.isf(s / 0.75 * law.sf(2)), 0), rel=1e-6)
    assert margin.layer_moment(0, np.inf, 1) == pytest.approx(0.75 * law.expect(lb=2, conditional=True), rel=1e-7)
