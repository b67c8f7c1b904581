"""Alerts are raised when they should be, once, and cleared."""

import numpy as np
import pytest

from tests.signals import alerts, analyse, beat_times, ecg, pressure, results, segment


def episode(bpm, seconds=20):
    """Twenty seconds at 75 bpm either side of a stretch at another rate."""
    middle = 20 + np.arange(0.3, seconds, 60 / bpm) if bpm else []
    return np.concatenate([beat_times(75, 20), middle, 20 + seconds + beat_times(75, 20)])


def test_a_steady_patient_raises_nothing():
    beats_s = beat_times(75, 60)
    assert alerts(analyse(segment("II", ecg(beats_s, 60)), segment("ABP", pressure(beats_s, 60)))) == []


def test_asystole_sounds_within_five_seconds_and_clears():
    beats_s = episode(0)
    events = analyse(segment("II", ecg(beats_s, 60)))
    raised, cleared = (alert for alert in results(events, "alert") if alert.name == "asystole")
    assert 4 < raised.t - beats_s[beats_s < 20][-1] < 5
    assert (raised.priority, cleared.state) == ("high", "cleared")
    assert 40 < cleared.t < 44


@pytest.mark.parametrize(("bpm", "name"), [(32, "bradycardia"), (170, "tachycardia")])
def test_rate_alarms(bpm, name):
    events = analyse(segment("II", ecg(episode(bpm), 60)))
    assert alerts(events) == [(name, "raised"), (name, "cleared")]
    assert 20 < results(events, "alert")[0].t < 30


@pytest.mark.parametrize("bpm", [44, 130])
def test_rates_within_the_limits_raise_nothing(bpm):
    assert alerts(analyse(segment("II", ecg(episode(bpm), 60)))) == []


@pytest.mark.parametrize(("change_mmhg", "name"), [(-50, "hypotension"), (75, "hypertension")])
def test_pressure_alarms(change_mmhg, name):
    beats_s = beat_times(75, 80)
    line = pressure(beats_s, 80) + np.interp(
        np.arange(10_000) / 125, [15, 25, 50, 60], [0, change_mmhg, change_mmhg, 0]
    )
    events = analyse(segment("II", ecg(beats_s, 80)), segment("ABP", line))
    assert alerts(events) == [(name, "raised"), (name, "cleared")]
