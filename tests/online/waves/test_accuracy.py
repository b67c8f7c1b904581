"""Quick versions of `benchmarks.waves`, through the whole pipeline."""

import numpy as np
import pytest

from benchmarks.recordings import records
from benchmarks.waves import ptb_medians, score_ludb, table_1_error


@pytest.mark.parametrize("rate_hz", [250, 500, 1000])
def test_table_1_comes_back(rate_hz):
    assert table_1_error(rate_hz) < 0.02


def test_ptb_r_waves_are_as_gaussian_as_the_papers_and_beats_are_rebuilt(data):
    k_e, r2 = np.array([ptb_medians(record) for record in records("ptbdb")]).T
    assert (k_e.min(), k_e.mean(), k_e.max()) == pytest.approx((1.81, 2.55, 3.58), rel=0.05)
    assert np.median(r2) >= 0.95


@pytest.fixture(scope="module")
def ludb(data):
    return score_ludb(records("ludb"), "ii")


def test_ludb_p_peaks_reach_the_target(ludb):
    assert ludb.f1("P") >= 95


def test_ludb_t_peaks_reach_the_target(ludb):
    assert ludb.f1("T") >= 95


def test_ludb_intervals_get_no_worse(ludb):
    for name, sd_ms in {"PR": 15, "QRS": 20, "QT": 30}.items():
        assert abs(np.mean(ludb.errors_ms[name])) < 10, name
        assert np.std(ludb.errors_ms[name]) < sd_ms, name
    # The SD must not fall by leaving hard beats out.
    assert len(ludb.errors_ms["QT"]) > 0.85 * len(ludb.errors_ms["QRS"])
