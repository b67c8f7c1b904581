"""The numbers on a bedside display."""

import math
from collections import deque
from typing import Annotated

from online.core.quality import READABLE, Quality
from online.core.settings import Section, about
from online.core.slotted import Slotted
from online.core.state import SmallRecord
from online.results import Beat, BeatSource, Cycle, Metric, Status

_LEAST_VARIABILITY_BEATS = 10
_PRESSURE_PULSES = 5


class VitalsSettings(Section, frozen=True):
    """The `[vitals]` table: heart rate, pressures and short-term variability.

    Examples
    --------
    >>> from monitor.settings import Settings
    >>> from online.cycles.vitals import VitalsSettings
    >>> settings = Settings(vitals=VitalsSettings(rate_window_s=8))
    """

    publish_every_s: Annotated[int, about("Stream time between two events, in whole seconds.", ge=1)] = 1
    rate_window_s: Annotated[float, about("Rate and pressures average this long, in s.", gt=0, le=60)] = 4.0
    variability_window_s: Annotated[float, about("RMSSD and SDNN cover this long, in s.", ge=10, le=3600)] = (
        300.0
    )


class Vitals(Metric, frozen=True, kw_only=True):
    """The numbers on a bedside display: the result of a `vitals` event.

    The status is that of the heart rate. Any other value is `None` unless it can be trusted.

    Attributes
    ----------
    hr_bpm, hr_source
        The mean heart rate over the last 4 s, and the `source` of the latest beat.
    sbp_mmhg, dbp_mmhg, map_mmhg
        Systolic, diastolic and mean pressure, each averaged over up to five clean pulses.
    rmssd_ms, sdnn_ms
        RMSSD and SDNN of the usable intervals of the last five minutes.
    irregular
        Whether the rhythm is irregular, as in atrial fibrillation.
    quality
        Each channel's signal quality, such as `"good"` or `"noisy"`, by the channel's name.

    Examples
    --------
    >>> from monitor.bed import Bed
    >>> from streams.virtual import VirtualPatient
    >>> vitals = Bed("bed-1", only=["vitals"]).add_samples(VirtualPatient().advance(20))[-1].result
    >>> round(vitals.hr_bpm, -1), vitals.quality
    (70.0, {'II': 'good', 'ABP': 'good'})
    """

    hr_bpm: float | None = None
    hr_source: BeatSource | None = None
    sbp_mmhg: float | None = None
    dbp_mmhg: float | None = None
    map_mmhg: float | None = None
    rmssd_ms: float | None = None
    sdnn_ms: float | None = None
    irregular: bool | None = None
    quality: dict[str, Quality] | None = None


class Pressures(SmallRecord, frozen=True):
    """Of one pulse, as far as they can be trusted."""

    t: float
    sbp_mmhg: float | None
    dbp_mmhg: float | None
    map_mmhg: float | None


class _Interval(SmallRecord, frozen=True):
    t: float
    rr_us: int
    # The squared difference from the interval before; None if that one was not usable.
    step_square: int | None


class Variability(Slotted):
    """RMSSD and SDNN over a sliding time window. Sums are in whole microseconds, so they never drift."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._intervals: deque[_Interval] = deque()
        self._previous_us: int | None = None
        self._sum = self._squares = self._step_squares = self._steps = 0

    def update(self, cycle: Cycle) -> None:
        previous_us, self._previous_us = self._previous_us, None
        if cycle.usable and cycle.rr_ms is not None and not cycle.irregular:
            rr_us = self._previous_us = round(1000 * cycle.rr_ms)
            step_square = None if previous_us is None else (rr_us - previous_us) ** 2
            self._intervals.append(interval := _Interval(cycle.t, rr_us, step_square))
            self._count(interval, 1)
        self.forget_before(cycle.t)

    def forget_before(self, now_s: float) -> None:
        while self._intervals and self._intervals[0].t <= now_s - self._window_s:
            self._count(self._intervals.popleft(), -1)

    def rmssd_ms(self) -> float | None:
        if self._steps < _LEAST_VARIABILITY_BEATS:
            return None
        return round(math.sqrt(self._step_squares / self._steps)) / 1000

    def sdnn_ms(self) -> float | None:
        count = len(self._intervals)
        if count < _LEAST_VARIABILITY_BEATS:
            return None
        return round(math.sqrt((count * self._squares - self._sum**2) / (count * (count - 1)))) / 1000

    def _count(self, interval: _Interval, sign: int) -> None:
        self._sum += sign * interval.rr_us
        self._squares += sign * interval.rr_us * interval.rr_us
        if interval.step_square is not None:
            self._step_squares += sign * interval.step_square
            self._steps += sign


class VitalSigns(Slotted):
    """Follows beats, pulses and cycles as they come, and reads out at any time."""

    def __init__(self, settings: VitalsSettings) -> None:
        self.settings = settings
        self._beats: deque[Beat] = deque(maxlen=64)
        self._pulses: deque[Pressures] = deque(maxlen=_PRESSURE_PULSES)
        self._variability = Variability(settings.variability_window_s)
        self._irregular = False
        self.resume(0.0)

    def resume(self, now_s: float) -> None:
        self._warm_up_ends_s = now_s + 2 * self.settings.rate_window_s

    def add_beat(self, beat: Beat) -> None:
        if beat.rr_ms is not None:
            self._beats.append(beat)
            self._warm_up_ends_s = -math.inf

    def add_pulse(self, pressures: Pressures) -> None:
        self._pulses.append(pressures)

    def add_cycle(self, cycle: Cycle) -> None:
        self._variability.update(cycle)
        self._irregular = cycle.irregular

    def read(
        self,
        now_s: float,
        quality: dict[str, Quality],
        flat_mmhg: float | None = None,
        doubt: str | None = None,
    ) -> Vitals:
        """`flat_mmhg` is the mean of a line without pulses, and `doubt` a reason to distrust the beats."""
        hr_bpm, source = self._rate(now_s)
        status: Status = "ok"
        reason = None
        if hr_bpm is None:
            starting = now_s <= self._warm_up_ends_s
            status, reason = (
                ("warming_up", "no interval yet") if starting else ("unreliable", "no recent beats")
            )
        elif doubt:
            status, reason = "unreliable", doubt
        elif quality and READABLE.isdisjoint(quality.values()):
            status, reason = "unreliable", "no channel is readable"
        pressures = self._pressures(now_s)
        self._variability.forget_before(now_s)
        varies = hr_bpm is not None and not self._irregular
        return Vitals(
            t=now_s,
            status=status,
            reason=reason,
            needs_beats=2 if status == "warming_up" else None,
            hr_bpm=hr_bpm,
            hr_source=source,
            sbp_mmhg=pressures.sbp_mmhg,
            dbp_mmhg=pressures.dbp_mmhg,
            map_mmhg=flat_mmhg if pressures.map_mmhg is None else pressures.map_mmhg,
            rmssd_ms=self._variability.rmssd_ms() if varies else None,
            sdnn_ms=self._variability.sdnn_ms() if varies else None,
            irregular=self._irregular,
            quality=quality,
        )

    def _rate(self, now_s: float) -> tuple[float | None, BeatSource | None]:
        window_s = self.settings.rate_window_s
        if not self._beats or now_s - self._beats[-1].t > window_s:
            return None, None
        last = self._beats[-1]
        count, total_ms = 0, 0.0
        for beat in reversed(self._beats):
            if total_ms >= 1000 * window_s or last.t - beat.t > 2 * window_s:
                break
            count, total_ms = count + 1, total_ms + (beat.rr_ms or 0.0)
        return round(600_000 * count / total_ms) / 10, last.source

    def _pressures(self, now_s: float) -> Pressures:
        # A pulse is measured when it ends, so the newest is already a beat old.
        oldest_s = now_s - 1.5 * self.settings.rate_window_s
        systolic, diastolic, means = [], [], []
        for pulse in self._pulses:
            if pulse.t >= oldest_s:
                if pulse.sbp_mmhg is not None:
                    systolic.append(pulse.sbp_mmhg)
                if pulse.dbp_mmhg is not None:
                    diastolic.append(pulse.dbp_mmhg)
                if pulse.map_mmhg is not None:
                    means.append(pulse.map_mmhg)
        return Pressures(now_s, _mean(systolic), _mean(diastolic), _mean(means))


def _mean(values: list[float]) -> float | None:
    return round(10 * sum(values) / len(values)) / 10 if values else None
