"""The causal QRS detector."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from online.beats import search, strip
from online.beats.evidence import FEATURE_COUNT, LOOK_AHEAD
from online.beats.lead import LEAD, RAW, RING, WRAP, condition, new_lead
from online.beats.network import Singles, shipped_weights
from online.beats.quality import assess_lead
from online.beats.rhythm import NEVER, PULSES, REFRACTORY, TRACK, count_doubts
from online.beats.settings import MAX_RATE_HZ, MIN_RATE_HZ, BeatSettings
from online.beats.template import wave_height
from online.core.kernel import Fields, Floats, Ints, Records, sample_kernel, with_more_rows
from online.core.quality import GOOD, QUALITIES, Quality
from online.core.slotted import Slotted
from online.core.state import SmallRecord
from online.core.ticks import STEP_TICKS, samples_before, tick_rate_hz, ticks_covered

LONGEST_STEP = 256  # ticks: with the past that a search looks back on, this fills the rings
MAX_LEADS = 32
_OPEN_END = 1 << 60
# A rhythm is plain if it has no longer pause, and either no shorter interval or this match to its template.
_PLAIN_PAUSE_TICKS, _FAST_TICKS, _USUAL_MATCH = 200, 80, 0.92


class Qrs(SmallRecord, frozen=True):
    """A detected complex."""

    t: float
    known_tick: int
    centre_tick: int
    log_odds: float
    after_gap: bool
    # Timed across invalid samples, or on another lead than the beat before.
    roughly_timed: bool


class EcgSurvey(Struct, gc=False):
    # Of each lead, over the last two seconds.
    quality: list[Quality]
    # How many candidates of the last four seconds were neither clearly beats nor clearly not.
    doubts: int
    # Whether sure beats go on, either slowly or in their usual shape.
    is_plain: bool


class Heights(Struct, gc=False):
    # In a lead's last two seconds.
    wave: float
    hum: float
    # Of its beats lately; 0 until there has been one.
    qrs: float


class QrsDetector(Slotted):
    """Finds QRS complexes in any number of leads, at any gain, offset and polarity.

    Each lead is cleaned and resampled onto the ticks. Peaks of the leads' quality-weighted slope envelope
    are candidates; each lead votes on each through a small trained network. A certain candidate is reported
    at once, and a doubtful one waits for the rhythm and the pulse around it to decide.
    """

    def __init__(self, settings: BeatSettings, first_tick: int = 0) -> None:
        self.tick_rate_hz = tick_rate_hz(settings.time_scale)
        self.tick = self._first_tick = first_tick
        self.leads = np.zeros(0, LEAD)
        self._history = np.zeros((0, 3, 1))
        self._track = np.zeros(1, TRACK)
        self._track["start"] = self._track["swept"] = first_tick
        for field in ("last_beat", "last_peak", "last_blind", "memory_tick"):
            self._track[field] = NEVER
        self._features = np.zeros((1, 0, FEATURE_COUNT), np.float32)
        self._judged_ticks = np.zeros(1)
        self._beats = np.zeros((4 * RING // REFRACTORY, search.BEAT_COLUMNS))

    def add_lead(self, rate_hz: float) -> None:
        """A lead may join at any time. Its next sample is the first that the coming tick needs."""
        if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise ValueError(f"an ECG needs {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz, not {rate_hz:g}")
        samples_per_tick = rate_hz / self.tick_rate_hz
        count, _, held = self._history.shape
        self.leads = with_more_rows(self.leads, 1)
        self.leads[-1:].view(np.uint8)[:] = new_lead(rate_hz, self.tick_rate_hz)
        self.leads["sample_count"][-1] = samples_before(self.tick, samples_per_tick)

        size = max(held, 1 << math.ceil(math.log2(RING * samples_per_tick)))
        history = np.zeros((count + 1, 3, size))
        if count:
            history[:count] = np.tile(self._history, size // held)
        history[count, RAW] = np.nan
        self._history = history
        self._features = np.zeros((len(self._judged_ticks), count + 1, FEATURE_COUNT), np.float32)

    def advance(self, samples: Sequence[Floats], end_tick: int) -> list[Qrs]:
        """Take each lead's samples for the ticks before `end_tick`, at most `LONGEST_STEP` of them."""
        return self._advance(samples, end_tick, _OPEN_END)

    def search_recording(self, leads: Floats) -> Floats:
        """As `advance` over and over, for a new detector whose leads share a rate. Returns the R times."""
        last_tick = ticks_covered(leads.shape[1], self.leads[0]["samples_per_tick"])
        beats = np.empty((last_tick // REFRACTORY + len(self._beats), search.BEAT_COLUMNS))
        found = _search_recording(self._state(), leads, last_tick, beats)
        self.tick = last_tick
        return beats[:found, search.PEAK] / self.tick_rate_hz

    def finish(self) -> list[Qrs]:
        """Settle what is left, as though each lead held its last value."""
        # A complex whose peak is the last sample is centred a little later, behind the filters.
        last_centre = self.tick + 3
        end_tick = last_centre + LOOK_AHEAD + 1
        held = []
        for which, lead in enumerate(self.leads):
            count = int(lead["sample_count"])
            last = self._history[which, RAW, (count - 1) % self._history.shape[2]]
            held.append(np.full(samples_before(end_tick, lead["samples_per_tick"]) - count, last))
        end_s = self.tick / self.tick_rate_hz
        return [beat for beat in self._advance(held, end_tick, last_centre) if beat.t < end_s]

    def expect_beat(self, t: float, known_tick: int, trusted: bool) -> None:
        """Note that a pulse puts a beat at `t`. It counts from `known_tick` on."""
        _expect_beat(self.leads, self._track, t * self.tick_rate_hz, known_tick, trusted)

    def settled_tick(self, now: int) -> int:
        """By tick `now`, every beat before the returned tick has been reported."""
        is_learning = now <= self._first_tick + search.LEARNING_TICKS
        return self._first_tick if is_learning else now - search.LONGEST_WAIT - 10

    def raw_samples(self, which: int, first_index: int, end_index: int) -> Floats:
        """A lead's recent samples as they came."""
        ring: Floats = self._history[which, RAW]
        first, count = first_index % len(ring), end_index - first_index
        if first + count <= len(ring):
            return ring[first : first + count].copy()
        return np.concatenate([ring[first:], ring[: first + count - len(ring)]])

    def survey(self) -> EcgSurvey:
        codes = np.empty(len(self.leads), np.int64)
        found = _survey(self.leads, self._track, self._history, self.tick, codes)
        return EcgSurvey([QUALITIES[code] for code in codes.tolist()], *found)

    def read_strip(self, which: int, end_tick: int) -> strip.Reading | None:
        """None in the first three seconds, or if too much of it is invalid."""
        if end_tick - self._first_tick < 3 * STEP_TICKS or _is_mostly_lost(self.leads, which, end_tick):
            return None
        chances = strip.read_strip(self.leads, which, end_tick, self._strip_weights())
        return strip.Reading(*chances.tolist())

    def heights(self, which: int, end_tick: int) -> Heights:
        return Heights(*_heights(self.leads, which, end_tick))

    def rate_bpm(self, which: int, end_tick: int) -> float:
        """By a lead's periodicity, whatever beats were found. 0 if it has none."""
        ticks = strip.period_ticks(self.leads, which, end_tick)
        return 60 * self.tick_rate_hz / ticks if ticks else 0.0

    def may_hold_beat(self, now: int, least_log_odds: float) -> bool:
        """Whether, at tick `now`, a likely beat waits to be settled, or something large to be judged."""
        waiting = np.arange(now - search.LONGEST_WAIT, now - LOOK_AHEAD + 1) % RING
        newest = self.leads["wave"][:, np.arange(now - LOOK_AHEAD - 12, now + 1) % RING]
        earlier = self.leads["wave"][:, np.arange(now - 3 * STEP_TICKS, now - LOOK_AHEAD - 12) % RING]
        stands_out = np.ptp(newest, axis=1) > 2 * np.ptp(earlier, axis=1)
        return bool(self._track["log_odds"][0, waiting].max() > least_log_odds or stands_out.any())

    def _weights(self) -> Singles:
        return shipped_weights("qrs_weights")

    def _strip_weights(self) -> Singles:
        return shipped_weights("strip_weights")

    def _state(self) -> Fields:
        """Those of a `SearchState`."""
        return self.leads, self._track, self._history, self._weights(), self._features, self._judged_ticks

    def _advance(self, samples: Sequence[Floats], end_tick: int, last_centre: int) -> list[Qrs]:
        for which, block in enumerate(samples):
            condition(self.leads, which, self._history, block, self.tick, end_tick)
        found = search.search(self._state(), self.tick, end_tick, last_centre, self._beats)
        self.tick = end_tick
        if not found:
            return []
        return [
            Qrs(peak / self.tick_rate_hz, int(known), int(centre), log_odds, after_gap > 0, rough > 0)
            for peak, known, centre, log_odds, after_gap, rough in self._beats[:found].tolist()
        ]


@sample_kernel
def _expect_beat(leads: Records, tracks: Records, tick: float, known_tick: int, trusted: bool) -> None:
    track = tracks[0]
    track.pulse_tick[track.pulse_count % PULSES] = tick + leads[0].delay_ticks
    track.pulse_known[track.pulse_count % PULSES] = known_tick
    track.pulse_trusted[track.pulse_count % PULSES] = trusted
    track.pulse_count += 1


@sample_kernel
def _survey(leads: Records, tracks: Records, history: Floats, end_tick: int, codes: Ints) -> tuple[int, bool]:
    seen = end_tick - tracks[0].start
    for which in range(len(leads)):
        codes[which] = assess_lead(leads, which, history, end_tick, min(seen, 2 * STEP_TICKS))
    doubts, track = count_doubts(tracks, end_tick - 4 * STEP_TICKS, end_tick), tracks[0]
    is_usual, is_any_good = True, False
    for which in range(len(leads)):
        is_usual &= codes[which] != GOOD or leads[which].template_match > _USUAL_MATCH
        is_any_good |= codes[which] == GOOD
    is_beating = doubts <= 1 and end_tick - track.last_beat < _PLAIN_PAUSE_TICKS and is_any_good
    return doubts, is_beating and (is_usual or track.last_interval > _FAST_TICKS)


@sample_kernel
def _is_mostly_lost(leads: Records, which: int, end_tick: int) -> bool:
    lost = 0
    for tick in range(end_tick - strip.STRIP_TICKS, end_tick):
        lost += leads[which].invalid[tick & WRAP]
    return 2 * lost > strip.STRIP_TICKS


@sample_kernel
def _heights(leads: Records, which: int, end_tick: int) -> tuple[float, float, float]:
    lead, first_tick, hum = leads[which], end_tick - 2 * STEP_TICKS, 0.0
    for tick in range(first_tick, end_tick):
        hum += lead.mains[tick & WRAP] / (end_tick - first_tick)
    return wave_height(lead, first_tick, end_tick), hum, float(lead.height)


@sample_kernel
def _search_recording(state: Fields, samples: Floats, last_tick: int, beats: Floats) -> int:
    named = search.SearchState(*state)
    leads, history, found = named.leads, named.history, 0
    for tick in range(0, last_tick, LONGEST_STEP):
        end_tick = min(tick + LONGEST_STEP, last_tick)
        for which in range(len(leads)):
            first, end = leads[which].sample_count, int((end_tick - 1) * leads[which].samples_per_tick) + 1
            condition(leads, which, history, samples[which, first:end], tick, end_tick)
        found += search.search(state, tick, end_tick, _OPEN_END, beats[found:])
    return found


def detect_beats(ecg: ArrayLike, rate_hz: float, *, time_scale: float = 1.0) -> Floats:
    """Find the R peaks of a whole ECG recording.

    They are the beats that a bed would find live from the ECG alone. A bed then drops any that lie in a
    stretch which it reads as asystole, and this function does not.

    Parameters
    ----------
    ecg
        One lead, or several with a lead in each row. Unit and polarity do not matter. NaN is invalid.
    rate_hz
        The sample rate, from 100 to 2,000 Hz for an adult.
    time_scale
        The length of a heartbeat's waves, as a share of an adult human's. Take it from a profile, as in
        `Settings(profile="mouse").beats.time_scale`.

    Returns
    -------
    numpy.ndarray
        The time of each R peak, in seconds from the first sample. Times fall between samples.

    Examples
    --------
    >>> from online.beats.qrs import detect_beats
    >>> from streams.virtual import VirtualPatient
    >>> patient = VirtualPatient(seed=1)
    >>> ecg, _ = patient.advance(10)
    >>> len(detect_beats(ecg.samples, rate_hz=500)), len(patient.true_beats)
    (12, 12)
    """
    leads = np.atleast_2d(np.asarray(ecg, np.float64))
    if leads.ndim != 2 or len(leads) > MAX_LEADS:
        raise ValueError(f"give one lead, or up to {MAX_LEADS} as rows; the array's shape is {leads.shape}")
    detector = QrsDetector(BeatSettings(time_scale=time_scale))
    for _ in leads:
        detector.add_lead(rate_hz)
    times_s = detector.search_recording(np.ascontiguousarray(leads))
    return np.append(times_s, [beat.t for beat in detector.finish()])
