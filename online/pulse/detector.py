"""The causal pulse detector."""

import math

import numpy as np

from online.beats.settings import BeatSettings
from online.core.filters import low_pass_sections
from online.core.kernel import Floats
from online.core.quality import GOOD, QUALITIES, Quality
from online.core.slotted import Slotted
from online.core.state import SmallRecord
from online.core.ticks import STEP_TICKS, samples_before, tick_rate_hz
from online.pulse.line import LINE, REPORT_COLUMNS, RING
from online.pulse.measure import assess_line
from online.pulse.search import search
from online.pulse.usual import UsualPulse

MIN_RATE_HZ = 20.0
MAX_RATE_HZ = 10_000.0
_LOW_PASS_PER_TICK = 0.1  # 12.5 Hz for an adult


class Onset(SmallRecord, frozen=True):
    """The start of a pulse, reported as soon as its upstroke is over."""

    t: float
    known_tick: int
    # One of a train of like pulses.
    is_steady: bool
    rise: float
    # Of the last few pulses: see `LINE`.
    lean: float
    quickness: float
    # Its upstroke's correlation with the one that QRS complexes last confirmed.
    likeness: float


class Pulse(SmallRecord, frozen=True):
    """A finished pulse. `t` is its onset's."""

    t: float
    known_tick: int
    quality: Quality
    systolic: float
    diastolic: float
    mean: float
    # The share of itself that pressure loses each second of diastole. NaN if that cannot be measured.
    decay_per_s: float


class PulseDetector(Slotted):
    """Finds and measures the pulses of one channel: pressure in mmHg, or pleth on any scale."""

    def __init__(
        self, settings: BeatSettings, rate_hz: float, is_pressure: bool, first_tick: int = 0
    ) -> None:
        if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise ValueError(f"a pulse needs {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz, not {rate_hz:g}")
        self.tick_rate_hz = tick_rate_hz(settings.time_scale)
        self.tick = self._first_tick = first_tick
        self.is_pressure = is_pressure
        samples_per_tick = rate_hz / self.tick_rate_hz
        cutoff_hz = min(_LOW_PASS_PER_TICK * self.tick_rate_hz, 0.4 * rate_hz)
        self._line = np.zeros(1, LINE)
        line = self._line[0]
        line["is_pressure"] = is_pressure
        line["samples_per_tick"] = samples_per_tick
        line["section"] = low_pass_sections(2, cutoff_hz, rate_hz)[0]
        line["delay_ticks"] = (1 + 0.707 / math.tan(math.pi * cutoff_hz / rate_hz)) / samples_per_tick
        line["sample_count"] = samples_before(first_tick, samples_per_tick)
        line["invalid_run"] = 1 << 40
        line["foot"] = line["top_tick"] = first_tick
        line["last_tick"] = first_tick - 100
        self._raw = np.full(1 << math.ceil(math.log2(RING * samples_per_tick)), np.nan)
        self._reports = np.zeros((STEP_TICKS // 4, REPORT_COLUMNS))

    def advance(self, samples: Floats, end_tick: int) -> list[Onset | Pulse]:
        """Take the samples for the ticks before `end_tick`, at most `STEP_TICKS` of them."""
        found = search(self._line, self._raw, samples, self.tick, end_tick, self._reports)
        self.tick = end_tick
        if not found:
            return []
        hz = self.tick_rate_hz
        return [
            Onset(foot / hz, int(known), fault == GOOD, diastolic, mean, decay, likeness)
            if math.isnan(systolic)
            else Pulse(foot / hz, int(known), QUALITIES[int(fault)], systolic, diastolic, mean, decay * hz)
            for known, foot, fault, systolic, diastolic, mean, decay, likeness in self._reports[
                :found
            ].tolist()
        ]

    def vouch(self, rise: float) -> UsualPulse:
        """Take the present pulses for the patient's own."""
        line = self._line[0]
        line["vouched_template"] = line["template"]
        return UsualPulse(
            rise=rise,
            template=tuple(line["template"].tolist()),
            lean=float(line["lean"]),
            swing=float(line["usual_swing"]),
            mean=float(line["usual_mean"]),
            length_ticks=float(line["usual_ticks"]),
        )

    def recall(self, usual: UsualPulse) -> None:
        line = self._line[0]
        line["vouched_template"] = usual.template
        line["usual_swing"], line["usual_mean"] = usual.swing, usual.mean
        line["usual_ticks"] = usual.length_ticks

    def quality(self) -> tuple[Quality, float]:
        """The channel's quality and mean over the last two seconds."""
        span = min(self.tick - self._first_tick, 2 * STEP_TICKS)
        code, mean = assess_line(self._line, self._raw, self.tick, span)
        return QUALITIES[code], mean
