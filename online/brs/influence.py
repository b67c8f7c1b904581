"""How much each beat weighs in a sensitivity: its interval, and whether a few beats decide it."""

import math

import numpy as np

from online.brs.variogram import RR, RUN, SBP, Variograms
from online.core.intervals import Interval, block_starts, jackknife_half_width
from online.core.kernel import Floats, kernel, larger, sample_kernel, window_kernel

# No three beats may move a value by more than this factor. Nor may those at either edge of the window, over
# this share of the slowest wave: they may be part of an abrupt change, too little of which is in view.
_FEW_BEATS, _FEW_BEATS_FACTOR, _EDGE_WAVES = 3, 1.15, 0.3
# No stretch as long as the slowest wave may move it by this one, so no event is twice the one before.
_STRETCH_FACTOR = 1.5
_BLOCK_WAVES = 1.5
# What is taken to be left of a variogram when nothing is.
_LEAST_SHARE = 1e-6
_STARTING, _ENDING = 0, 1


class BeatShares:
    """Each paired beat's share of one band's variograms of RR and pressure. A pair's ends split it."""

    def __init__(self, beats: Floats, paired: Variograms, band: slice, wave_beats: int) -> None:
        # Running sums, from 0: of the pairs that start at each beat, and of those that end there.
        self._running, self.gain_ms_per_mmhg, self.few_beats_decide = _weigh_beats(
            beats, paired.pairs, band.start + 1, band.stop + 1, wave_beats
        )
        self._beats = self._running.shape[2] - 1
        starts = block_starts(self._beats, round(_BLOCK_WAVES * wave_beats)).tolist()
        (rr, sbp), (later_rr, later_sbp) = self._running.take([*starts, self._beats], axis=2).tolist()
        moves = [
            math.log(_move(_share(rr, later_rr, block), _share(sbp, later_sbp, block))) / 2
            for block in range(len(starts))
        ]
        # Blocks share the pairs that straddle them, and so agree better than independent ones would.
        straddling = (band.start + 1 + band.stop) / 2 * len(starts) / self._beats
        half_width = jackknife_half_width(moves) * math.sqrt(1.0 + straddling)
        self.interval = Interval.around(self.gain_ms_per_mmhg, half_width)

    def older_beats_decide(self, newest_beats: int) -> bool:
        """Whether so many of the newest beats alone give another value."""
        older = self._running[_STARTING, :, max(self._beats - newest_beats, 0)].tolist()
        return abs(math.log(_move(*older))) > 2 * math.log(_FEW_BEATS_FACTOR)


def _share(starting: list[float], ending: list[float], block: int) -> float:
    return (starting[block + 1] - starting[block] + ending[block + 1] - ending[block]) / 2


def _move(rr_share: float, sbp_share: float) -> float:
    """The square of the factor by which the sensitivity moves on leaving out these shares."""
    return max(1.0 - rr_share, _LEAST_SHARE) / max(1.0 - sbp_share, _LEAST_SHARE)


@sample_kernel
def _moves_by(rr_share: float, sbp_share: float, factor: float) -> bool:
    rr_left, sbp_left = larger(1.0 - rr_share, _LEAST_SHARE), larger(1.0 - sbp_share, _LEAST_SHARE)
    return (rr_left > factor * factor * sbp_left) | (sbp_left > factor * factor * rr_left)


@kernel
def _weigh_beats(
    beats: Floats, pairs: Floats, first_lag: int, end_lag: int, wave_beats: int
) -> tuple[Floats, float, bool]:
    """The running sums of the shares, the sensitivity, and whether a few beats decide it."""
    sums, count = np.zeros((2, 2, beats.shape[1])), 0
    _sum_by_beat(beats, pairs, first_lag, end_lag, sums)
    for beat in range(beats.shape[1]):
        count += beats[SBP, beat] > 0
    running, shares, totals = np.zeros((2, 2, count + 1)), np.zeros((2, count)), np.zeros(2)
    for row in range(2):
        for beat in range(beats.shape[1]):
            totals[row] += sums[_STARTING, row, beat]
        for end in range(2):
            kept, total = 0, 0.0
            for beat in range(beats.shape[1]):
                if beats[SBP, beat] > 0:
                    share = sums[end, row, beat] / totals[row]
                    shares[row, kept] += share / 2
                    kept, total = kept + 1, total + share
                    running[end, row, kept] = total
    stretch = min(wave_beats, count // 4)
    decide = (
        _stretches_decide(running, stretch) or _extremes_decide(shares, 1.0) or _extremes_decide(shares, -1.0)
    )
    return running, math.sqrt(totals[RR] / totals[SBP]), decide


@sample_kernel
def _stretches_decide(running: Floats, stretch: int) -> bool:
    """The beats at either edge of the window, or a stretch anywhere."""
    starting, ending, count = running[_STARTING], running[_ENDING], running.shape[2] - 1
    edge = math.ceil(_EDGE_WAVES * stretch)
    decide = _moves_by(starting[RR, edge], starting[SBP, edge], _FEW_BEATS_FACTOR) | _moves_by(
        ending[RR, count] - ending[RR, count - edge],
        ending[SBP, count] - ending[SBP, count - edge],
        _FEW_BEATS_FACTOR,
    )
    for first in range(1, count + 1 - stretch):
        last = first + stretch
        rr = starting[RR, last] - starting[RR, first] + ending[RR, last] - ending[RR, first]
        sbp = starting[SBP, last] - starting[SBP, first] + ending[SBP, last] - ending[SBP, first]
        decide |= _moves_by(rr / 2, sbp / 2, _STRETCH_FACTOR)
    return decide


@kernel
def _extremes_decide(shares: Floats, sign: float) -> bool:
    """The few beats that pull the sensitivity furthest up, or with a negative `sign` down."""
    is_taken, rr, sbp = np.zeros(shares.shape[1], np.bool_), 0.0, 0.0
    for _ in range(_FEW_BEATS):
        best, most = 0, -math.inf
        for beat in range(len(is_taken)):
            pull = sign * (shares[RR, beat] - shares[SBP, beat])
            if pull > most and not is_taken[beat]:
                best, most = beat, pull
        is_taken[best], rr, sbp = True, rr + shares[RR, best], sbp + shares[SBP, best]
    # A lone beat takes the whole of its pairs with it.
    return _moves_by(2 * rr, 2 * sbp, _FEW_BEATS_FACTOR)


@window_kernel
def _sum_by_beat(beats: Floats, pairs: Floats, first_lag: int, end_lag: int, sums: Floats) -> None:
    rr, sbp, run = beats[RR], beats[SBP], beats[RUN]
    for lag in range(first_lag, end_lag):
        weight = 1.0 / pairs[lag - 1]
        later_rr, later_sbp, later_run = rr[lag:], sbp[lag:], run[lag:]
        for end in range(2):
            rr_sums, sbp_sums = sums[end, RR, end * lag :], sums[end, SBP, end * lag :]
            for i in range(len(later_rr)):
                rr_change, sbp_change = later_rr[i] - rr[i], later_sbp[i] - sbp[i]
                counts = (run[i] == later_run[i]) & (not math.isnan(rr_change + sbp_change))
                rr_sums[i] += weight * rr_change**2 if counts else 0.0
                sbp_sums[i] += weight * sbp_change**2 if counts else 0.0
