from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from catcube.engine.kernels.ranks import COARSE, FINE, bins_of
from catcube.engine.measures.curves.histograms import Collections, Histograms, wanted_keys

VALUES = st.lists(st.sampled_from([0, 5, 5.001, -3]) | st.floats(-1e6, 2.0**40, width=32), max_size=12)


def in_runs(series):
    return np.cumsum([0, *map(len, series)]), np.array([one for own in series for one in own], np.float32).astype(float)


@given(st.lists(st.tuples(VALUES, VALUES), min_size=1, max_size=5), st.sampled_from([FINE, COARSE]))
def test_each_of_many_series_keeps_its_own_values_across_blocks(series, low):
    blocks = [in_runs(block) for block in zip(*series, strict=True)]
    first, second = (Histograms.of(*block, np.full(len(block[1]), 0.5), 12, low) for block in blocks)
    wholes = [in_runs(pair)[1] for pair in series]
    wanted = [np.setdiff1d(bins_of(whole, low), [0])[::2] for whole in wholes]
    one, other = (Collections.of(*block, wanted_keys(wanted), low) for block in blocks)
    for number, whole in enumerate(wholes):
        counted, collected = (first + second)[number], (one + other)[number].rows
        means, chances, weights = counted.law()
        bins = bins_of(np.pad(whole, (0, 24 - len(whole))), low)
        assert counted.rows[:, :2].tolist() == [list(pair) for pair in sorted(Counter(bins.tolist()).items())]
        assert np.isclose(24 * means @ chances, whole.sum(), rtol=0, atol=1e-12 * np.abs(whole).sum())
        assert np.isclose(24 * weights @ chances, len(whole) / 2)
        found = np.sign(collected[:, 0]) * np.abs(collected[:, 0]).astype(np.int32).view(np.float32)
        assert np.repeat(found, collected[:, 1]).tolist() == sorted(whole[np.isin(bins_of(whole, low), wanted[number])])


@given(VALUES, st.sampled_from([FINE, COARSE]))
def test_values_that_count_once_give_the_same_rows_with_and_without_copies(values, low):
    starts, own = in_runs([values])
    with_copies = Histograms.of(starts, own, low=low, copies=np.ones(len(own), np.int32))
    assert np.array_equal(Histograms.of(starts, own, low=low).rows, with_copies.rows)


def test_millions_of_the_largest_value_of_a_bin_overflow_no_sum():
    values = np.full(3_000_000, np.nextafter(np.float32(2), np.float32(0)))
    means, chances, _ = Histograms.of(np.array([0, len(values)]), values, low=COARSE)[0].law()
    assert (means.tolist(), chances.tolist()) == ([float(values[0])], [1])
