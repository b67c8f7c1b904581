"""Finds a beat's baseline, cuts the beat into fragments, and names them."""

import math
from typing import NamedTuple

import numpy as np

from online.kernel import Floats, Ints
from online.results import Cycle
from online.state import Stateful
from online.waves.average import AverageBeat
from online.waves.baseline import KNOT_REACH_MS, Knots, pr_knot, subtract_baseline
from online.waves.conditioning import mean_near, smooth
from online.waves.fragments import ROWS, P, T, cut
from online.waves.qrs import find_qrs, name_qrs
from online.waves.slow_waves import bridge_qrs, choose_wave, find_foot, name_slow_wave

# Shares of the QRS's height: the least Q, R or S; the least P or T; the least dip that cuts a P or T in two.
_LEAST_FAST = 0.025
_LEAST_SLOW = 0.011
_LEAST_DIP = 0.005
_FAST_SMOOTHING_MS = 2
_SLOW_SMOOTHING_MS = 9
# The peaks of a wave's main and second part.
_Peaks = tuple[int, int]
_NO_WAVE = (-1, -1)


class Window(NamedTuple):
    """The samples around one beat. Times are in samples, and places count from the first of them."""

    v: Floats
    noise: float
    # The stream's sample index at place 0, and the offset that was taken from `v`.
    first: float
    offset: float
    r: int
    rr: float | None
    next_rr: float | None


class Outline(NamedTuple):
    fragments: Ints
    knots: Knots
    # The first and last sample of the steep part of the beat.
    steep: tuple[int, int]
    # T may rise out of a shifted ST segment with no minimum between. It is then polished from here, which
    # leaves its slow foot out.
    t_first: int
    # Whether the window reaches over the places where P and T would be.
    is_whole: bool


class _Scene(NamedTuple):
    """The smoothed beat without its QRS. P is sought from `first` to `onset`, and T from `end` to `last`."""

    v: Floats
    guide: Floats
    first: int
    onset: int
    end: int
    last: int
    # The least wave, and the least dip that cuts one.
    least: float
    depth: float
    # The square root of RR in seconds, which repolarisation roughly follows.
    pace: float


class Delineator(Stateful):
    """For one lead. A window holds at most `before` samples before its R peak and `after` after it."""

    def __init__(self, before: int, after: int, ms: float) -> None:
        self._ms = ms
        self._reach = KNOT_REACH_MS * ms
        self._average = AverageBeat(before, after)
        self._last_pr_knot: tuple[float, float] | None = None
        self._last_t_peak = -math.inf

    def outline(self, window: Window, cycle: Cycle) -> Outline:
        r, ms, last = window.r, self._ms, len(window.v) - 1
        rr = window.rr or window.next_rr or 800 * ms
        pace = math.sqrt(min(max(rr / ms, 250), 1500) / 1000)
        fragments = np.zeros((ROWS, 3), np.int64)

        fast = smooth(window.v, _FAST_SMOOTHING_MS * ms)
        next_r = r + round(window.next_rr) if window.next_rr else -1
        onset, end, next_onset, height = find_qrs(fast, r, next_r, ms)
        knots = self._rough_knots(window, fast, onset, next_onset, pace)
        fast = subtract_baseline(fast, knots)
        least = max(_LEAST_FAST * height, 2 * window.noise)
        name_qrs(fast, cut(fast, max(0, onset - 1), min(last, end + 1), 2 * least), least, fragments)

        slow = bridge_qrs(fast, onset, end, next_onset, mean_near(fast, end + self._reach, self._reach))
        slow = smooth(smooth(slow, _SLOW_SMOOTHING_MS * ms), _SLOW_SMOOTHING_MS * ms)
        guide = self._average.guide(slow, r, cycle)
        first = self._p_first(window, onset, r - rr + 340 * pace * ms)
        least, depth = max(_LEAST_SLOW * height, window.noise / 2), max(_LEAST_DIP * height, window.noise)
        scene = _Scene(slow, guide, first, onset, end, min(next_onset, last), least, depth, pace)
        expected_onset = r + (window.next_rr or max(rr, last - r)) - 40 * ms
        p_peaks = self._p_peaks(scene)
        t_peaks = self._t_peaks(scene, r, next_onset if next_onset <= last else expected_onset)
        if not self._average.learn(slow, r, cycle, max(first, int(onset - 260 * ms)), onset, ms):
            p_peaks = _NO_WAVE
        self._last_t_peak = window.first + max(t_peaks) if t_peaks != _NO_WAVE else -math.inf

        knots, t_first = self._settle(window.v, scene, knots, p_peaks, t_peaks, fragments)
        is_whole = r >= 280 * ms and (next_onset <= last or last - r >= 400 * pace * ms)
        return Outline(fragments, knots, (onset, end), t_first, is_whole)

    def _rough_knots(self, window: Window, fast: Floats, onset: int, next_onset: int, pace: float) -> Knots:
        """The PR segments of the last beat, this one and the next; or the quietest stand-ins in view."""
        v, ms = window.v, self._ms
        place, level = pr_knot(v, fast, onset, ms)
        if next_onset < len(v):
            far = pr_knot(v, fast, next_onset, ms)
        else:
            far_place = min(len(v) - 1 - 30 * ms, window.r + 650 * pace * ms)
            far = (far_place, mean_near(v, far_place, 30 * ms))
        last, self._last_pr_knot = self._last_pr_knot, (window.first + place, window.offset + level)
        if window.rr and last and 0 < window.first + place - last[0] < 2000 * ms:
            return (last[0] - window.first, last[1] - window.offset), (place, level), far
        return (2 * place - far[0], 2 * level - far[1]), (place, level), far

    def _p_first(self, window: Window, onset: int, usual_t_end: float) -> int:
        """Where the search for P starts: past the last beat's T, unless that lies where a P would."""
        past_t = self._last_t_peak - window.first + 50 * self._ms
        if past_t > onset - 140 * self._ms:
            past_t = 0.0
        return min(onset, int(max(0.0, usual_t_end, past_t, onset - 400 * self._ms)))

    def _p_peaks(self, scene: _Scene) -> _Peaks:
        ms, first, onset = self._ms, scene.first, scene.onset
        earliest, early = max(float(first), onset - 320 * ms), max(first + 30 * ms, onset - 160 * ms)
        peaks = (earliest, early, onset - 55 * ms, onset - 20 * ms)
        found = cut(scene.v, first, onset, scene.depth)
        return choose_wave(scene.v, scene.guide, found, (first, onset), peaks, 60 * ms, scene.least)

    def _t_peaks(self, scene: _Scene, r: int, next_qrs: float) -> _Peaks:
        ms, paced_ms, end, last = self._ms, scene.pace * self._ms, scene.end, scene.last
        earliest = end + 30 * ms
        latest = min(r + 560 * paced_ms, next_qrs - min(100 * ms, 0.15 * (next_qrs - r)))
        peaks = (earliest, earliest + 110 * paced_ms, min(r + 320 * paced_ms, latest - 60 * ms), latest)
        found = cut(scene.v, end, last, scene.depth)
        return choose_wave(scene.v, scene.guide, found, (end, last), peaks, 100 * ms, scene.least)

    def _settle(
        self, v: Floats, scene: _Scene, rough: Knots, p_peaks: _Peaks, t_peaks: _Peaks, fragments: Ints
    ) -> tuple[Knots, int]:
        """Move the outer knots in beside P and T, so that less wander lies between, and cut both waves."""
        ms, reach, slow = self._ms, self._reach, scene.v
        (near, _), pr, (far, _) = rough
        near, t_first = max(near, float(scene.first)), scene.end
        if p_peaks != _NO_WAVE:
            near = max(0.0, find_foot(slow, min(p_peaks), scene.first, 60 * ms) - reach)
        if t_peaks != _NO_WAVE:
            far = min(find_foot(slow, max(t_peaks), scene.last, 90 * ms) + 15 * ms, scene.last - reach)
            t_first = max(scene.end, int(min(t_peaks) - 0.6 * (far - max(t_peaks))))
        slow = subtract_baseline(slow, ((near, slow[int(near)]), (pr[0], 0.0), (far, slow[int(far)])))
        name_slow_wave(slow, int(near), scene.onset, scene.depth, p_peaks, fragments, P)
        name_slow_wave(slow, scene.end, int(far), scene.depth, t_peaks, fragments, T)
        return ((near, mean_near(v, near, reach)), pr, (far, mean_near(v, far, reach))), t_first
