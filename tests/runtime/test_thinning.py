import numpy as np

from blocksim.runtime.thinning import thinned


def test_a_peak_of_one_sample_is_kept_beside_a_gap_and_so_is_the_gap():
    values = np.zeros(100_000)
    values[[12_345, 12_346, 54_321]] = 9, np.nan, -4
    time, kept = thinned(np.arange(100_000.0), values, 1500)
    assert len(kept) < 7000 and (np.nanmax(kept), np.nanmin(kept)) == (9, -4)
    assert time[np.isnan(kept)].tolist() == [12_346]


def test_long_steps_keep_their_shape_beside_a_burst_of_short_ones():
    time = np.r_[np.linspace(0, 1e-3, 100_000), np.arange(1.0, 101)]
    assert thinned(time, np.sin(time), 1500)[0][-100:].tolist() == list(range(1, 101))


def test_a_value_too_large_to_draw_becomes_a_gap():
    _, kept = thinned(np.arange(3.0), np.array([1, 1.7e308, -np.inf]), 1500)
    assert np.isnan(kept).tolist() == [False, True, True]
