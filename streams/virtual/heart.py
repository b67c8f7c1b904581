"""When the virtual heart beats: the baroreflex loop, stirred by breathing and vasomotion."""

import math
from typing import NamedTuple

import numpy as np

from online.kernel import Floats, kernel
from online.loop import DelayLoop
from streams.virtual.physiology import Physiology

STEPS_PER_S = 500
# Vasomotion is white noise through two lags of this length, which leaves its power below 0.15 Hz.
_VASOMOTION_LAG_S = 1.0
# The share of the way to each new RR that repolarisation and ejection adapt.
_ADAPTATION = 0.05


class Heartbeat(NamedTuple):
    """A beat with its R peak at `t`, and the physiology that shapes it."""

    t: float
    rr_s: float
    recent_rr_s: float
    stroke_ml: float
    physiology: Physiology


class Second(NamedTuple):
    """One second of the circulation, with a value for each step."""

    start_s: int
    physiology: Physiology
    beats: list[Heartbeat]
    # From -1 to 1.
    breath: Floats
    disturbance_mmhg: Floats


class Heart:
    """Fires whenever the integral of 1/T reaches one."""

    def __init__(self, physiology: Physiology, start_s: int, random: np.random.Generator) -> None:
        self._random = random
        self._loop = DelayLoop(physiology.loop, 1 / STEPS_PER_S)
        self._vasomotion = np.zeros(2)
        self._breath_turns = random.uniform()
        self._recent_rr_s = physiology.loop.period_s(physiology.loop.equilibrium_mmhg())
        self._until_beat = random.uniform()
        self._last_beat_s = start_s - (1 - self._until_beat) * self._recent_rr_s

    def live(self, start_s: int, physiology: Physiology) -> Second:
        breath = self._breathe(physiology)
        vasomotion = _lag_twice(self._random.standard_normal(STEPS_PER_S), self._vasomotion)
        disturbance_mmhg = physiology.breath_mmhg * breath + physiology.pressure_noise_mmhg * vasomotion
        self._loop.parameters = physiology.loop
        _, period_s, stroke_ml = self._loop.advance(disturbance_mmhg)
        beats = self._fire(start_s, period_s, stroke_ml, physiology)
        return Second(start_s, physiology, beats, breath, disturbance_mmhg)

    def _breathe(self, physiology: Physiology) -> Floats:
        rate_hz = physiology.breaths_per_min / 60 * math.exp(0.15 * self._random.standard_normal())
        turns = self._breath_turns + rate_hz * np.arange(STEPS_PER_S) / STEPS_PER_S
        self._breath_turns = (self._breath_turns + rate_hz) % 1
        return np.sin(2 * np.pi * turns)

    def _fire(
        self, start_s: int, period_s: Floats, stroke_ml: Floats, physiology: Physiology
    ) -> list[Heartbeat]:
        integral = np.cumsum(1 / period_s) / STEPS_PER_S
        beats = []
        while self._until_beat <= integral[-1]:
            step = int(integral.searchsorted(self._until_beat))
            overshoot_s = (integral[step] - self._until_beat) * period_s[step]
            t = float(start_s + (step + 1) / STEPS_PER_S - overshoot_s)
            rr_s, self._last_beat_s = t - self._last_beat_s, t
            self._recent_rr_s += _ADAPTATION * (rr_s - self._recent_rr_s)
            beats.append(Heartbeat(t, rr_s, self._recent_rr_s, float(stroke_ml[step]), physiology))
            scatter = physiology.sinus_noise_ms / 1000 / period_s[step]
            self._until_beat += math.exp(scatter * self._random.standard_normal())
        self._until_beat -= integral[-1]
        return beats


@kernel
def _lag_twice(white: Floats, state: Floats) -> Floats:
    """Smooth noise of unit variance."""
    share = 1 / (_VASOMOTION_LAG_S * STEPS_PER_S)
    scale = 2 / math.sqrt(share)
    for i in range(len(white)):
        state[0] += share * (scale * white[i] - state[0])
        state[1] += share * (state[0] - state[1])
        white[i] = state[1]
    return white
