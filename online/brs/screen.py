"""Which beats of the window count: none that is a stray, and none from before an abrupt change."""

import math
from typing import NamedTuple

import numpy as np

from online.brs.settings import BrsSettings
from online.brs.variogram import RR, SBP, TIME, VariogramWindow
from online.core.kernel import Floats
from online.core.screening import PRESSURE_STEP_MMHG, last_level_changes, spikes, stray_intervals

# In periods of LF's slowest wave: the span over which a level is taken, which that wave barely moves; and
# the time that the circulation is given to settle after a change.
_LEVEL_PERIODS, _SETTLING_PERIODS = 1.5, 0.5
# A change of this much of the limit is possible: a beat more or less could take it over.
_POSSIBLE_SIZE = 0.8


class AbruptChange(NamedTuple):
    beat: int
    t: float
    series: str


class Screened(NamedTuple):
    window: VariogramWindow
    stray_beats: int
    change: AbruptChange | None
    # The paired beats that would be left if a possible change were one too.
    surely_steady_beats: int


def screen(window: VariogramWindow, rr_step_ms: float, settings: BrsSettings) -> Screened:
    beats = window.filled()
    intervals = stray_intervals(beats[RR], rr_step_ms)
    rr_ms, sbp_mmhg = np.where(intervals, np.nan, beats[RR : SBP + 1])
    pressures = spikes(sbp_mmhg, PRESSURE_STEP_MMHG)
    if not len(kept_ms := rr_ms[~np.isnan(rr_ms)]):
        return Screened(window, 0, None, 0)

    period_beats = min(
        1000.0 / settings.lf_from_hz / (float(kept_ms.sum()) / len(kept_ms)), settings.window_beats
    )
    span_beats, settling_beats = (math.ceil(it * period_beats) for it in (_LEVEL_PERIODS, _SETTLING_PERIODS))
    of_rr, of_pressure = (
        last_level_changes(values, span_beats, float(share), _POSSIBLE_SIZE)
        for values, share in ((rr_ms, settings.abrupt_rr_share), (sbp_mmhg, settings.abrupt_pressure_share))
    )
    change, possible = (_later_change(beats[TIME], *it) for it in zip(of_rr, of_pressure, strict=True))
    first, steady = (min(it.beat + settling_beats, len(rr_ms)) if it else 0 for it in (change, possible))
    return Screened(
        window=window.without(intervals, pressures, first),
        stray_beats=int(np.count_nonzero((intervals | pressures)[first:])),
        change=change,
        surely_steady_beats=int(np.count_nonzero(((sbp_mmhg > 0) & ~pressures)[max(first, steady) :])),
    )


def _later_change(times_s: Floats, rr_beat: int, pressure_beat: int) -> AbruptChange | None:
    beat, series = max((rr_beat, "heart rate"), (pressure_beat, "pressure"))
    return None if beat < 0 else AbruptChange(beat, float(times_s[beat]), series)
