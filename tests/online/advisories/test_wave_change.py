import math

import numpy as np
import pytest

from benchmarks.wave_change import recorded_alerts, virtual_alerts
from online.advisories.settings import AdvisorySettings
from online.advisories.wave_change import WaveChange
from online.alerts.conditions import Conditions
from online.core.state import restore, save
from online.waves import Component, Components, Waves, WaveSettings
from online.waves.median import RunningMedians
from online.waves.results import Intervals

USUAL = {"pr_ms": 160.0, "qrs_ms": 90.0, "qtc_ms": 410.0, "st_uv": 0.0}


def changes(
    minutes, offsets, rr_s=lambda t: 0.8, lead=lambda t: "II", restore_at_s=math.inf, r_uv=lambda t: 900
):
    """The events, for beats whose intervals are `offsets(t)` off the usual ones; None leaves one out."""
    advisory, conditions = WaveChange(AdvisorySettings(), WaveSettings()), Conditions()
    medians = RunningMedians(len(USUAL), WaveSettings().median_beats)
    noise, t = np.random.default_rng(0), 0.0
    while (t := t + rr_s(t)) < 60 * minutes:
        if t > restore_at_s:
            advisory, restore_at_s = restore(save(advisory), WaveChange), math.inf
        values = {name: value + noise.normal(0, 10) for name, value in USUAL.items()}
        values |= {name: None if by is None else values[name] + by for name, by in offsets(t).items()}
        latest = Intervals(**dict(zip(values, medians.update(*values.values()), strict=True)))
        r = Components(R=Component(t, t, 27.0, r_uv(t), 9.0, 22.0, 15.0, 2.0, 1.0, "positive"))
        advisory.review(Waves(t=t, status="ok", lead=lead(t), components=r, medians=latest), conditions)
    return conditions.changes


@pytest.mark.parametrize(("name", "by"), [("pr_ms", 60), ("qrs_ms", 40), ("qtc_ms", 60), ("st_uv", -150)])
def test_a_change_is_raised_with_its_evidence_and_cleared_when_it_ends(name, by):
    raised, cleared = changes(20, lambda t: {name: by * (600 < t < 900)}, restore_at_s=700)
    assert (raised.state, cleared.state) == ("raised", "cleared")
    assert 600 < raised.t < 720 and 900 < cleared.t < 960
    assert raised.evidence[name] - raised.evidence[f"baseline_{name}"] == pytest.approx(by, abs=10)


def test_a_creep_over_hours_is_raised():
    raised = changes(150, lambda t: {"qtc_ms": max(0, t - 1800) / 7200 * 90})[0]
    assert raised.state == "raised" and raised.evidence["qtc_ms"] == pytest.approx(460, abs=15)


def test_a_lasting_change_becomes_the_baseline():
    _, cleared = changes(60, lambda t: {"qtc_ms": 80 * (t > 600)})
    assert "now the baseline" in cleared.message and cleared.t > 2400


def test_a_qt_that_lags_the_rate_and_breaks_fridericias_rule_is_no_change():
    def rr_s(t):
        return 0.45 if 600 < t < 1200 else 0.8

    def offsets(t):
        if t < 1200:
            return {"qtc_ms": (t > 600) * (50 + 40 * math.exp(-max(t - 600, 0) / 60))}
        return {"qtc_ms": -80 * math.exp(-(t - 1200) / 90)}

    assert not changes(30, offsets, rr_s)
    assert changes(30, offsets)


def test_a_lost_wave_a_blip_and_another_lead_are_no_change():
    assert not changes(20, lambda t: {"pr_ms": None if t > 600 else 0, "qtc_ms": 60 * (700 < t < 715)})
    assert not changes(20, lambda t: {"st_uv": 300 * (t > 600)}, lead=lambda t: "V5" if t > 600 else "II")


def test_from_waveforms_a_long_qt_is_raised_and_a_change_of_rate_is_not():
    (alert,) = virtual_alerts(["rate=120@260+90", "rate=45@350+90", "qt_prolongation@660"], minutes=13)
    assert 660 < alert.t < 780 and alert.message.startswith("QTc has gone from")


@pytest.mark.parametrize("name", ["pr_ms", "qrs_ms", "qtc_ms"])
def test_an_interval_that_shortens_is_no_change(name):
    assert not changes(15, lambda t: {name: 70 * (t < 600)})


def test_an_interval_that_is_often_withheld_is_no_change():
    assert not changes(20, lambda t: {"qtc_ms": None if t % 200 > 120 else 80 * (t > 600)})


def test_a_pr_that_stays_normal_is_no_change():
    assert not changes(15, lambda t: {"pr_ms": 20 if t > 600 else -40})


def test_an_st_level_that_the_qrs_explains_is_no_change():
    def r_uv(t):
        return 1900 if t > 600 else 900

    assert not changes(15, lambda t: {"st_uv": -250 * (t > 600)}, r_uv=r_uv)
    assert not changes(15, lambda t: {"st_uv": -250 * (t > 600), "qrs_ms": 80})
    # In an infarct, R and ST rise together.
    assert changes(15, lambda t: {"st_uv": 250 * (t > 600)}, r_uv=r_uv)


def test_a_level_near_one_that_has_come_and_gone_is_no_change():
    assert not changes(20, lambda t: {"pr_ms": 70 * (60 < t < 160) + 80 * (t > 600)})


def test_recordings_with_pacing_blocks_and_flat_t_waves_raise_none(data):
    for record in ("mitdb/100", "mitdb/109", "mitdb/222", "mitdb/230", "svdb/861", "svdb/873"):
        assert recorded_alerts(data / record)[0] == [], record
