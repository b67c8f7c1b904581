import numpy as np
import pytest
from scipy.ndimage import median_filter

from online.core.screening import last_level_changes, running_median, spikes, stray_intervals


@pytest.mark.parametrize("beats", [1, 7, 21])
def test_the_running_median_is_scipys(beats):
    values = np.random.default_rng(0).integers(0, 9, 60).astype(float)
    assert (running_median(values, beats) == median_filter(values, beats, mode="mirror")).all()


@pytest.mark.parametrize("breath_beats", [2.02, 3.3, 5, 10])
def test_deep_breathing_is_neither_stray_nor_a_change(breath_beats):
    noise = np.random.default_rng(0).normal(0, 15, 400)
    rr_ms = 900 + 300 * np.sin(2 * np.pi * np.arange(400) / breath_beats) + noise
    assert not stray_intervals(rr_ms, 0.0).any()
    assert last_level_changes(rr_ms, 45, 0.08, 1.0) == (-1, -1)


def test_one_step_of_a_coarse_grid_is_no_stray():
    rr_ms = np.full(400, 800.0)
    rr_ms[::37] += 8.0
    assert not stray_intervals(rr_ms, 8.0).any()


def test_both_pieces_of_a_split_interval_go_though_one_is_nearly_whole():
    rr_ms = np.random.default_rng(0).normal(800, 30, 100)
    rr_ms[49:52] = 800, 80, 720
    assert np.flatnonzero(stray_intervals(rr_ms, 0.0)).tolist() == [50, 51]


@pytest.mark.parametrize("step", [0.001, 1.0, 8.0, 100.0])
@pytest.mark.parametrize("seed", range(5))
def test_spikes_are_those_of_a_plain_computation(step, seed):
    random = np.random.default_rng(seed)
    values = step * np.round((800 + 10 * random.standard_t(2, 300)) / step)
    values[random.random(300) < 0.1] = np.nan
    kept = values[~np.isnan(values)]
    changes = [np.sort(np.abs(kept[lag:] - kept[:-lag])) for lag in (1, 2)]
    usual = max(max(it[int(0.8 * len(it))] for it in changes) / 1.2816 / 2**0.5, step / 2)
    expected = np.abs(kept - median_filter(kept, 7, mode="mirror")) > 5 * usual
    assert (spikes(values, step)[~np.isnan(values)] == expected).all()
    assert not spikes(values, step)[np.isnan(values)].any()
