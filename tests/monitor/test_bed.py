"""The promises of a bed: its events depend on the samples alone, and bad input changes nothing."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.bed import Bed
from monitor.settings import Settings
from online.beats.settings import BeatSettings
from online.brs import BrsSettings, VariogramBrs
from online.core.state import restore, save
from streams.protocol.blocks import chunks
from streams.protocol.samples import BeatBatch, GivenBeat, InputError, Segment
from streams.readers import open_recording
from tests.signals import VENTRICULAR, alerts, analyse, beat_times, ecg, pressure, results, segment, times

SECONDS = 70
SETTINGS = Settings(brs=BrsSettings(publish_every_s=7, min_beats=60))


@functools.cache
def eventful():
    """Ectopy, noise, a dead lead with a pulse and a pause, on four channels at three rates."""
    beats_s = beat_times(85, SECONDS)
    beats_s = beats_s[(beats_s < 50) | (beats_s > 56)]
    beats_s[12] -= 0.22
    leads = []
    for seed, rate_hz in enumerate([500, 360]):
        lead = ecg(np.delete(beats_s, 12), SECONDS, rate_hz, seed=seed)
        lead += ecg(beats_s[12:13], SECONDS, rate_hz, VENTRICULAR, noise_mv=0)
        noise = np.random.default_rng(seed).standard_normal(8 * rate_hz)
        lead[18 * rate_hz : 26 * rate_hz] += 0.15 * np.convolve(noise, np.hanning(20), "same")
        lead[33 * rate_hz : 40 * rate_hz] = np.nan
        leads.append(segment(["II", "V"][seed], lead, rate_hz))
    systolic = 120 + 8 * np.sin(beats_s)
    return (
        *leads,
        segment("ABP", pressure(beats_s, SECONDS, systolic=systolic)),
        segment("PLETH", pressure(beats_s, SECONDS, 124.945, delay_s=0.4), 124.945),
    )


@functools.cache
def whole():
    return analyse(*eventful(), settings=SETTINGS)


def cut(segments, start_s, stop_s):
    spans = [[int(np.ceil(t * part.channel.rate_hz)) for t in (start_s, stop_s)] for part in segments]
    return [Segment(part.channel, a, part.samples[a:b]) for part, (a, b) in zip(segments, spans, strict=True)]


def feed(blocks, bed=None):
    bed = bed or Bed("bed", SETTINGS)
    return [event for block in blocks for event in bed.add_samples(block)] + bed.finish()


def test_the_eventful_recording_reaches_every_path():
    assert {event.kind for event in whole()} >= {
        "beat",
        "cycle",
        "vitals",
        "states",
        "langevin",
        "brs",
        "waves",
    }
    assert {cycle.label for cycle in results(whole(), "cycle")} >= {"N", "V", "Q"}
    assert {beat.source for beat in results(whole(), "beat")} == {"ecg", "pulse"}
    assert ("asystole", "cleared") in alerts(whole())


def test_events_come_in_order_and_never_ahead_of_their_time():
    at = [event.at for event in whole()]
    assert at == sorted(at)
    assert all(event.result.t <= event.at for event in whole())
    for kind in {event.kind for event in whole()}:
        numbers = [event.seq for event in whole() if event.kind == kind]
        assert numbers == list(range(len(numbers)))


@pytest.mark.parametrize("chunk_s", [1 / 500, 0.1, 1, 60])
def test_chunk_size_changes_no_event(chunk_s):
    assert feed(chunks([eventful()], chunk_s)) == whole()


@settings(max_examples=15)
@given(st.lists(st.floats(0, SECONDS), max_size=60), st.randoms())
def test_uneven_chunks_with_channels_apart_and_resent_change_no_event(cuts_s, random):
    edges_s = [0, *sorted(cuts_s), SECONDS]
    blocks = [cut(eventful(), 0, 0)]
    for start_s, stop_s in itertools.pairwise(edges_s):
        parts = cut(eventful(), max(start_s - random.choice([0, 0, 1.5]), 0), stop_s)
        blocks += [[part] for part in random.sample(parts, len(parts))]
        blocks.append(random.choice(blocks))
    assert feed(blocks) == whole()


@settings(max_examples=40)
@given(st.floats(0.001, SECONDS))
def test_cutting_a_recording_short_changes_no_earlier_event(cut_s):
    short = analyse(*cut(eventful(), 0, cut_s), settings=SETTINGS)
    assert [event for event in short if event.at < cut_s] == [event for event in whole() if event.at < cut_s]


@pytest.mark.parametrize(
    "name", ["icu/03700181", "icu/mixedsignals", "nstdb/118e00", "challenge2015/v743l", "challenge2015/a527l"]
)
def test_real_recordings_do_not_depend_on_chunks_or_on_later_samples(data, name):
    blocks = list(chunks(open_recording(data / name).blocks(), 60))[:7]
    reference = feed(blocks)
    assert feed(chunks(blocks, 0.028)) == reference
    short = feed(list(chunks(blocks, 0.9))[:50])
    assert [event for event in short if event.at < 45] == [event for event in reference if event.at < 45]


@settings(max_examples=8)
@given(st.floats(0.1, SECONDS))
def test_a_bed_saved_and_restored_carries_on_exactly(cut_s):
    bed = Bed("bed", SETTINGS)
    before = bed.add_samples(cut(eventful(), 0, cut_s))
    assert before + feed([cut(eventful(), cut_s, SECONDS)], restore(save(bed), Bed)) == whole()


def test_fitting_ahead_changes_no_event_and_leaves_no_fit_for_the_moment_it_is_due(monkeypatch):
    expected, fits_while_feeding = whole(), []
    get, bed, events = VariogramBrs.get, Bed("bed", SETTINGS), []
    for chunk in chunks([eventful()], 0.3):
        monkeypatch.setattr(VariogramBrs, "get", lambda self: fits_while_feeding.append(1) or get(self))
        events += bed.add_samples(chunk)
        monkeypatch.undo()
        while bed.can_fit_ahead:
            bed.fit_ahead()
    assert events + bed.finish() == expected
    assert not fits_while_feeding


@pytest.mark.parametrize("kind", ["beat", "cycle", "vitals", "brs", "waves", "alert"])
def test_only_gives_the_same_events_of_its_kind(kind):
    expected = [event for event in whole() if event.kind == kind]
    assert analyse(*eventful(), settings=SETTINGS, only=[kind]) == expected


def test_the_neurokit_detector_finds_neurokits_peaks_whatever_the_chunks():
    neurokit2 = pytest.importorskip("neurokit2")
    lead = segment("II", ecg(beat_times(70, 30), 30))
    chosen = Settings(beats=BeatSettings(detector="neurokit"))
    events = analyse(lead, settings=chosen)
    peaks = neurokit2.ecg_findpeaks(neurokit2.ecg_clean(lead.samples, 250), 250)["ECG_R_Peaks"]
    np.testing.assert_allclose(times(events), peaks / 250)
    assert {cycle.label for cycle in results(events, "cycle")} == {"N"}
    assert feed(chunks([[lead]], 0.3), Bed("bed", chosen)) == events


BEATS_S = beat_times(70, 40)
PLAIN = segment("II", ecg(BEATS_S, 40)), segment("ABP", pressure(BEATS_S, 40))


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (segment("V", np.zeros(9), 50), "needs 100 to 2000 Hz"),
        (segment("II", np.zeros(9), 500), "changed"),
        (segment("II", np.zeros(9), unit="uV"), "changed"),
        (segment("II", np.zeros(9), first_index=2**62), "out of range"),
    ],
)
def test_refused_input_changes_nothing(bad, cause):
    bed = Bed("bed", SETTINGS)
    events = bed.add_samples(cut(PLAIN, 0, 10))
    with pytest.raises(InputError, match=cause):
        bed.add_samples([segment("ABP", np.zeros(5000), first_index=1250), bad])
    with pytest.raises(InputError, match="has sent samples"):
        bed.add_beats(BeatBatch(0, [GivenBeat(1.0)]))
    assert events + feed([cut(PLAIN, 10, 40)], bed) == feed([PLAIN])


def test_pressure_in_an_unknown_unit_is_refused():
    with pytest.raises(InputError, match="mmHg or kPa"):
        analyse(segment("ABP", np.zeros(9), unit="V"))


def test_units_are_converted():
    events = analyse(
        segment("II", 1000 * PLAIN[0].samples, unit="µV"),
        segment("ABP", PLAIN[1].samples / 7.500617, unit="kPa"),
    )
    assert results(events, "cycle")[9].sbp_mmhg == pytest.approx(120, abs=0.5)
    area_uv_s = 1000 * 0.011 * np.sqrt(2 * np.pi)
    fitted = next(event for event in events if event.kind == "waves" and event.seq == 9).to_dict()
    assert fitted["components"]["R"]["kappa_uv_s"] == pytest.approx(area_uv_s, rel=0.25)


def test_infinite_and_absurd_samples_are_invalid_and_pass():
    spoilt = PLAIN[0].samples.copy()
    spoilt[[2000, 2300, 2600]] = np.inf, -np.inf, 1e300
    np.testing.assert_allclose(times(analyse(segment("II", spoilt))), BEATS_S, atol=0.004)


def test_missing_samples_are_a_gap_that_no_interval_bridges():
    events = feed([cut(PLAIN, 0, 15), cut(PLAIN, 22, 40)])
    after = next(cycle for cycle in results(events, "cycle") if cycle.t > 15.1)
    assert (after.t > 21.8, after.rr_ms, after.usable) == (True, None, False)
    assert dict(alerts(events)) == {"lead_off": "cleared", "pressure_artifact": "cleared"}


@pytest.mark.parametrize("first_s", [10, 10_000_000])
def test_a_stream_joined_late_loses_no_beat(first_s):
    events = analyse(segment("II", PLAIN[0].samples, first_index=250 * first_s))
    np.testing.assert_allclose(times(events) - first_s, BEATS_S, atol=0.004)
    assert alerts(events) == []


def test_a_gap_of_days_costs_a_minute_of_events():
    later = segment("II", PLAIN[0].samples, first_index=250 * 500_000)
    events = feed([[PLAIN[0]], [later]])
    assert len(results(events, "vitals")) < 150
    np.testing.assert_allclose(times(events), np.concatenate([BEATS_S, BEATS_S + 500_000]), atol=0.004)


def test_a_channel_that_stops_holds_up_no_alarm():
    lead = segment("II", ecg(BEATS_S[BEATS_S < 20], 40))
    bed = Bed("bed")
    events = bed.add_samples(cut([lead, PLAIN[1]], 0, 10))
    for second in range(10, 26):
        events += bed.add_samples(cut([lead], second, second + 1))
    assert ("asystole", "raised") in alerts(events)
    assert results(events, "vitals")[-1].quality["ABP"] == "invalid"


def test_channels_may_join_mid_stream():
    second_lead = segment("V", ecg(BEATS_S, 40, 1000), 1000)
    events = feed([cut(PLAIN[:1], 0, 20), cut([*PLAIN, second_lead], 20, 40)])
    np.testing.assert_allclose(times(events), BEATS_S, atol=0.004)
    assert all(cycle.sbp_mmhg for cycle in results(events, "cycle") if 22 < cycle.t < 38)


def test_a_restart_keeps_the_timeline_and_the_windows():
    bed = Bed("bed", SETTINGS)
    events = bed.add_samples(PLAIN) + bed.restart(9.5) + feed([PLAIN], bed)
    np.testing.assert_allclose(times(events), np.concatenate([BEATS_S, BEATS_S + 50]), atol=0.004)
    assert results(events, "beat")[len(BEATS_S)].rr_ms is None
    assert results(events, "brs")[-1].status != "warming_up"
    assert alerts(events) == []


def test_an_estimator_that_fails_is_reported_and_harms_nothing_else(monkeypatch, caplog):
    expected = [event for event in whole() if event.kind != "brs"]
    monkeypatch.setattr(VariogramBrs, "update", lambda self, cycle: 1 / 0)
    events = analyse(*eventful(), settings=SETTINGS)
    assert [event for event in events if event.kind != "brs"] == expected
    assert "ZeroDivisionError" in results(events, "brs")[0].reason
    assert "brs estimator failed" in caplog.text


def test_an_estimator_that_has_failed_gets_every_later_cycle(monkeypatch):
    taken, update = [], VariogramBrs.update

    def fail_once(self, cycle):
        taken.append(cycle)
        return 1 / 0 if len(taken) == 10 else update(self, cycle)

    monkeypatch.setattr(VariogramBrs, "update", fail_once)
    events = analyse(*PLAIN)
    assert taken == results(events, "cycle")
    assert sum("failed" in (it.reason or "") for it in results(events, "brs")) == 1


def test_an_estimator_short_of_data_says_how_much_it_needs():
    events = analyse(*PLAIN)
    for kind in ("states", "langevin", "brs"):
        assert results(events, kind)[-1].status == "warming_up"
        assert results(events, kind)[-1].needs_beats > 0


def test_an_estimator_gives_no_stale_value():
    beats_s = beat_times(70, 170)
    events = analyse(
        segment("II", ecg(beats_s, 300)),
        segment("ABP", pressure(beats_s, 300, systolic=120 + np.sin(beats_s))),
    )
    assert results(events, "brs")[5].lf_ms_per_mmhg is not None
    assert (results(events, "brs")[-1].status, results(events, "brs")[-1].lf_ms_per_mmhg) == (
        "unreliable",
        None,
    )
