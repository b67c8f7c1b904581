"""The last cycles, and what the circulation's side of the loop takes from them."""

import math
from typing import NamedTuple

import numpy as np

from online.core.kernel import Floats
from online.core.screening import PRESSURE_STEP_MMHG, spikes, stray_intervals
from online.core.series import NO_SPREAD, measured
from online.core.slotted import Slotted
from online.loop.sums import count_finite, mean_and_sd
from online.results import Cycle

NO_MEAN = "mean pressure is approximated from systolic and diastolic"
NO_DECAY = "no diastolic decay was measured, so the time constant is approximated from pulse pressure"
SYSTOLIC_ONLY = "the gain is per systolic mmHg, and the margin needs diastolic pressure too"
BY_SYSTOLIC = "the reflex shows in systolic pressure alone, whose swings are scaled to the mean's"
MEAN_ONLY = "the margin needs systolic and diastolic pressure too"
# Beyond these, in heart intervals, a time constant is no artery's.
_TIME_CONSTANT_BEATS = (0.2, 30.0)


class Beats(NamedTuple):
    """One value for each cycle, oldest first. NaN where it has none."""

    rr_s: Floats
    sbp_mmhg: Floats
    dbp_mmhg: Floats
    map_mmhg: Floats
    decay_per_s: Floats

    def paired(self) -> int:
        return count_finite(np.fmax(self.sbp_mmhg, self.map_mmhg))

    def mostly_has(self, values: Floats) -> bool:
        return 2 * count_finite(values) > self.paired()

    def pressure_mmhg(self) -> tuple[Floats, str | None]:
        """The nearest thing to mean pressure that the source gives, and a caveat unless it is that."""
        if self.mostly_has(self.map_mmhg):
            return self.map_mmhg, None
        if self.mostly_has(pulse_mmhg := self.sbp_mmhg - self.dbp_mmhg):
            return (self.dbp_mmhg + np.append(self.dbp_mmhg[1:], np.nan)) / 2 + pulse_mmhg / 3, NO_MEAN
        return self.sbp_mmhg, SYSTOLIC_ONLY

    def systolic_as_mean_mmhg(self) -> Floats | None:
        """Systolic pressure with the level and spread of the mean. None unless there are both."""
        mean_mmhg, caveat = self.pressure_mmhg()
        both = np.flatnonzero(np.isfinite(mean_mmhg + self.sbp_mmhg))
        if caveat == SYSTOLIC_ONLY or 2 * len(both) <= self.paired():
            return None
        (level, spread), (own_level, own_spread) = (
            mean_and_sd(it, both) for it in (mean_mmhg, self.sbp_mmhg)
        )
        return level + (self.sbp_mmhg - own_level) * spread / own_spread if own_spread > NO_SPREAD else None

    def time_constant_s(self, mean_mmhg: float) -> tuple[float | None, str | None]:
        """RC, and a caveat unless it is measured."""
        rr_s = _median(self.rr_s)
        shortest_s, longest_s = (beats * rr_s for beats in _TIME_CONSTANT_BEATS)
        decay_per_s = _median(self.decay_per_s) if self.mostly_has(self.decay_per_s) else math.nan
        if 1 / longest_s < decay_per_s < 1 / shortest_s:
            return 1 / decay_per_s, None
        if self.mostly_has(pulse_mmhg := self.sbp_mmhg - self.dbp_mmhg):
            # R = P·T / V, and C is about V over the pulse pressure.
            approximate_s = mean_mmhg * rr_s / max(_median(pulse_mmhg), 1e-9)
            if shortest_s < approximate_s < longest_s:
                return approximate_s, NO_DECAY
            return None, "the pressures give no plausible time constant"
        return None, MEAN_ONLY if self.mostly_has(self.map_mmhg) else SYSTOLIC_ONLY


class BeatWindow(Slotted):
    def __init__(self, window_beats: int) -> None:
        self.ring = np.full((window_beats, len(Beats._fields)), np.nan)
        self.count = 0
        self.rr_step_ms = 0.0

    def push(self, rr_ms: float, cycle: Cycle) -> None:
        """`rr_ms` is NaN for a beat that is left out."""
        slot = self.count % len(self.ring)
        self.count += 1
        if math.isnan(rr_ms):
            self.ring[slot] = math.nan
            return
        row, self.rr_step_ms = self.ring[slot], cycle.rr_step_ms
        row[0], row[1] = rr_ms / 1000, measured(cycle.sbp_mmhg)
        row[2], row[3] = measured(cycle.dbp_mmhg), measured(cycle.map_mmhg)
        # A decay may be negative: breathing can outweigh it in one beat.
        row[4] = math.nan if cycle.decay_per_s is None else cycle.decay_per_s

    def beats(self) -> Beats:
        """Without the intervals and pulses that stand out from their neighbours."""
        slot = self.count % len(self.ring)
        table = np.concatenate((self.ring[slot:], self.ring[:slot])).T.copy()
        beats = Beats(*table)
        table[:, stray_intervals(1000 * beats.rr_s, self.rr_step_ms)] = np.nan
        table[1:, spikes(beats.sbp_mmhg, PRESSURE_STEP_MMHG) | spikes(beats.map_mmhg, PRESSURE_STEP_MMHG)] = (
            np.nan
        )
        return beats


def _median(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    finite.sort()
    return float(finite[len(finite) // 2] + finite[(len(finite) - 1) // 2]) / 2
