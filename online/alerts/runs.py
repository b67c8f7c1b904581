"""Whether a few fast beats are a ventricular run: a logistic model over their shapes and the strips."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import median

from online.alerts.evidence import SignalEvidence, Survey
from online.core.state import SmallRecord

# What one beat's log odds can add to a run or take from it: of being ventricular, and of being a QRS at all.
_MOST_SHAPE, _MOST_QRS = 5.0, 8.0
_LEAST_CHANCE = 0.01
# Intervals, and rates, that differ by less than this share are the same.
_EVEN_SHARE = 0.1

# Fitted by `python -m benchmarks.training.runs`.
WEIGHTS = {
    "bias": 0.78,
    "second_least_shape": 0.57,
    "least_inner_shape": 0.58,
    "qrs": 0.12,
    "unevenness": -1.52,
    "ventricular_strip": 0.75,
    "organised_strip": -0.84,
    "noisy_strips": 0.07,
}


class JudgedBeat(SmallRecord, frozen=True):
    t: float
    ventricular_log_odds: float


class FastBeats(SmallRecord, frozen=True):
    """What its beats say. The strips may not show all of it yet."""

    t: float
    hr_bpm: float
    # Its first beat is often a fusion, and noise spoils the odd one, so the least does not count.
    second_least_shape: float
    # A normal beat in the middle breaks a run, as in V V N V V.
    least_inner_shape: float
    qrs: float
    unevenness: float


def typical_bpm(beats: Iterable[JudgedBeat]) -> float:
    """By the median interval, since the first beat may be the last normal one."""
    return 60 / median(later.t - it.t for it, later in pairwise(beats))


def present_bpm(run_bpm: float, last_s: float, signals: SignalEvidence) -> float:
    """The rate to name. A run's first beats are often missed, and its median interval is then too long."""
    before = next((it.rr_ms for it in signals.beats if it.t == last_s), math.inf)
    after = next((it.rr_ms for it in signals.beats if it.t > last_s), math.inf)
    if not abs(before - after) < _EVEN_SHARE * min(before, after):
        return run_bpm
    latest_bpm = 120_000 / (before + after)
    return latest_bpm if latest_bpm > (1 + _EVEN_SHARE) * run_bpm else run_bpm


def describe_run(beats: Sequence[JudgedBeat], signals: SignalEvidence) -> FastBeats:
    first_s, last_s = beats[0].t, beats[-1].t
    shapes = sorted(_within(it.ventricular_log_odds, _MOST_SHAPE) for it in beats)
    sure = [_within(it.log_odds, _MOST_QRS) for it in signals.beats if first_s <= it.t <= last_s]
    intervals_s = sorted(later.t - it.t for it, later in pairwise(beats))
    return FastBeats(
        t=last_s,
        hr_bpm=typical_bpm(beats),
        second_least_shape=shapes[1],
        least_inner_shape=_within(min(it.ventricular_log_odds for it in beats[1:-1]), _MOST_SHAPE),
        qrs=sum(sure) / max(len(sure), 1),
        unevenness=min(math.log(intervals_s[-1] / intervals_s[0]), 1.0),
    )


def run_features(run: FastBeats, survey: Survey) -> dict[str, float]:
    strips = survey.strips.values()
    return {
        "bias": 1.0,
        **{name: getattr(run, name) for name in FastBeats.__struct_fields__[2:]},
        "ventricular_strip": math.log(
            max((it.ventricular + it.fibrillation for it in strips), default=0) + _LEAST_CHANCE
        ),
        "organised_strip": max((it.organised for it in strips), default=0.0),
        "noisy_strips": sum(it.noise for it in strips) / max(len(strips), 1),
    }


def run_log_odds(run: FastBeats, survey: Survey) -> float:
    return sum(WEIGHTS[name] * value for name, value in run_features(run, survey).items())


def _within(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)
