"""The virtual patient as a source of samples."""

import math
from collections import deque
from collections.abc import Callable
from itertools import zip_longest

import numpy as np

from online.kernel import Floats
from streams.samples import Channel, GivenBeat, InputError, Segment
from streams.virtual.artery import LONGEST_PULSE_S, Artery
from streams.virtual.ecg import draw_ecg_mv
from streams.virtual.heart import STEPS_PER_S, Heart, Heartbeat, Second
from streams.virtual.physiology import Physiology

# The heart runs ahead of the sensors: a P wave precedes its beat, and a true pressure needs its whole pulse.
_AHEAD_S = LONGEST_PULSE_S + 1
# Lived before the stream starts, so that the first pulse is like any other.
_SETTLING_S = 8
_RESTING_ADULT = Physiology()


class VirtualPatient:
    """An endless ECG and arterial pressure. The samples depend on the seed, never on how they are taken.

    `physiology` is constant, or a timeline: a function of stream time, read for each whole second.
    After each `advance`, `true_beats` holds the beats whose R peaks lie in the time that it covered.

    >>> patient = VirtualPatient(seed=1)
    >>> ecg, abp = patient.advance(10)
    >>> len(ecg.samples), len(abp.samples), len(patient.true_beats)
    (5000, 1250, 12)
    """

    def __init__(
        self,
        seed: int = 0,
        physiology: Physiology | Callable[[float], Physiology] = _RESTING_ADULT,
        *,
        ecg_rate_hz: float = 500.0,
        abp_rate_hz: float = 125.0,
    ) -> None:
        if seed < 0:
            raise InputError(f"the seed must be 0 or more, not {seed}")
        for name, rate_hz in (("ecg_rate_hz", ecg_rate_hz), ("abp_rate_hz", abp_rate_hz)):
            if not 1 <= rate_hz <= 100_000:
                raise InputError(f"{name} must be from 1 to 100000, not {rate_hz}")
        self.channels: tuple[Channel, ...] = (
            Channel("II", "ecg", float(ecg_rate_hz), "mV"),
            Channel("ABP", "abp", float(abp_rate_hz), "mmHg"),
        )
        self.true_beats: list[GivenBeat] = []
        self._timeline = physiology if callable(physiology) else lambda _: physiology
        # A generator each, so that changing one sensor changes neither the beats nor the other sensor.
        heart_random, self._ecg_random, self._abp_random = np.random.default_rng(seed).spawn(3)
        first = self._timeline(0.0)
        self._heart = Heart(first, -_SETTLING_S, heart_random)
        self._artery = Artery(first.loop.equilibrium_mmhg())
        self._lived_s = -_SETTLING_S
        self._seconds: deque[Second] = deque(maxlen=2 * _AHEAD_S + 1)
        self._sensed_s = 0
        self._now_s = 0.0
        self._waiting_samples: list[list[Floats]] = [[np.empty(0)] for _ in self.channels]
        self._waiting_beats: deque[GivenBeat] = deque()

    def advance(self, seconds: float) -> list[Segment]:
        """The next samples of each channel, in the order of `channels`. A segment may be empty."""
        if not 0 <= seconds < math.inf:
            raise InputError(f"seconds must be 0 or more, not {seconds}")
        then_s, self._now_s = self._now_s, self._now_s + seconds
        while self._sensed_s < self._now_s:
            self._sense_second()
        self.true_beats = []
        while self._waiting_beats and self._waiting_beats[0].t < self._now_s:
            self.true_beats.append(self._waiting_beats.popleft())
        segments = []
        for channel, waiting in zip(self.channels, self._waiting_samples, strict=True):
            first = _samples_before(then_s, channel)
            count = _samples_before(self._now_s, channel) - first
            samples = waiting[0] if len(waiting) == 1 else np.concatenate(waiting)
            segments.append(Segment(channel, first, samples[:count]))
            waiting[:] = [samples[count:].copy()]
        return segments

    def _sense_second(self) -> None:
        while self._lived_s <= self._sensed_s + _AHEAD_S:
            self._seconds.append(self._heart.live(self._lived_s, self._timeline(max(0.0, self._lived_s))))
            self._artery.fill(self._seconds[-1], self._nearby_beats())
            self._lived_s += 1
        second, beats = self._seconds[_AHEAD_S], self._nearby_beats()
        ecg_times_s, abp_times_s = (_sample_times_s(second, channel) for channel in self.channels)
        self._waiting_samples[0].append(self._ecg_mv(ecg_times_s, second, beats))
        self._waiting_samples[1].append(self._abp_mmhg(abp_times_s, second))
        for beat, following in zip_longest(beats, beats[1:]):
            if beat in second.beats:
                self._waiting_beats.append(self._artery.measure(beat, following))
        self._sensed_s += 1

    def _nearby_beats(self) -> list[Heartbeat]:
        return [beat for second in self._seconds for beat in second.beats]

    def _ecg_mv(self, times_s: Floats, second: Second, beats: list[Heartbeat]) -> Floats:
        body = second.physiology
        breath = np.interp((times_s - second.start_s) * STEPS_PER_S, np.arange(STEPS_PER_S), second.breath)
        heart_mv = draw_ecg_mv(times_s, beats) * (1 + body.breath_ecg_share * breath)
        noise_mv = body.ecg_noise_mv * self._ecg_random.standard_normal(len(times_s))
        return heart_mv + body.breath_mv * breath + noise_mv

    def _abp_mmhg(self, times_s: Floats, second: Second) -> Floats:
        noise_mmhg = second.physiology.abp_noise_mmhg * self._abp_random.standard_normal(len(times_s))
        return self._artery.pressure_mmhg(times_s) + noise_mmhg


def _samples_before(t: float, channel: Channel) -> int:
    # The margin absorbs the rounding of a sum of many short advances.
    return math.ceil(t * channel.rate_hz - 1e-3)


def _sample_times_s(second: Second, channel: Channel) -> Floats:
    first, last = _samples_before(second.start_s, channel), _samples_before(second.start_s + 1, channel)
    return np.arange(first, last) / channel.rate_hz
