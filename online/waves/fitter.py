"""The wave fit of one beat after another."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple, replace

from online.core.kernel import Floats
from online.core.state import Stateful
from online.results import Cycle
from online.waves.averaged_beats import AveragedBeats
from online.waves.beat import RawBeat, fit_beat
from online.waves.conditioning import mains_waves, valid_span
from online.waves.delineator import blank_memory
from online.waves.fragments import ROWS, SECOND
from online.waves.median import RunningMedians
from online.waves.results import Component, Components, Intervals, Waves
from online.waves.settings import WaveSettings

# With less than this on either side of the R peak, in an adult's milliseconds, there is no QRS to fit.
_LEAST_MS = 80
# QT follows the heart rate slowly, so QTc uses an RR that moves by this share towards each new one.
_RR_SHARE = 1 / 16
# A T that is less like the earlier ones may be fibrillation, noise or an undetected beat, and gives no QT.
_LEAST_T_LIKENESS = 0.35
_KAPPA, _AMPLITUDE = map(Component.__struct_fields__.index, ("kappa_uv_s", "amplitude_uv"))


class _LeadFit(Struct, gc=False):
    """What one beat shows in the fitted lead alone."""

    fault: str | None
    components: Components = Components()
    r2: float | None = None
    qrs_onset_s: float | None = None
    pr_ms: float | None = None
    st_uv: float | None = None
    has_usual_t: bool = True


class WaveFitter(Stateful):
    """Fits P, Q, R, S and T of each beat as κ·ψ waves, and measures the intervals between them.

    Unlike the paper, fragments are cut on a smoothed copy and merged across shallow minima. The spectral κ, σ
    and β only start a least-squares fit in time, while Fc and k_E stay spectral. QRS and QT are measured on
    the average of recent beats of the same shape, in every lead, and not on the fitted waves.

    Parameters
    ----------
    settings
        A `WaveSettings`.

    References
    ----------
    Melkonian and Barin, "Non-linear dynamics and fractal composition of human electrocardiogram: a proposed
    universal formula for ECG waveforms", 2016.

    Examples
    --------
    >>> from online import Cycle
    >>> from online.waves import WaveFitter, WaveSettings
    >>> from streams.virtual import VirtualPatient
    >>> patient, fitter = VirtualPatient(), WaveFitter(WaveSettings())
    >>> ecg_mv = patient.advance(10)[0].samples
    >>> for beat in patient.true_beats[1:-1]:
    ...     waves = fitter.fit(ecg_mv, 0.0, 500, Cycle(t=beat.t, rr_ms=beat.rr_ms), None, lead="II")
    >>> waves.status, round(waves.components.R.sigma_ms)
    ('ok', 9)
    """

    def __init__(self, settings: WaveSettings) -> None:
        self.settings = settings
        self._begin("", 0.0, True)

    def fit(
        self,
        samples_mv: Floats,
        start_s: float,
        rate_hz: float,
        cycle: Cycle,
        next_rr_ms: float | None,
        *,
        lead: str,
        calibrated: bool = True,
        other_leads: Sequence[tuple[Floats, float, float]] = (),
    ) -> Waves:
        """Fit one beat. Give the beats in order, since each is compared with those before it.

        Parameters
        ----------
        samples_mv
            An unfiltered stretch of one lead that holds the beat.
        start_s, rate_hz
            The time of its first sample, and its sample rate.
        cycle
            The beat, as a `Cycle`. Its `t` is the time of the R peak.
        next_rr_ms
            The interval to the next beat, or `None` if that is not known.
        lead
            The lead's name. The fitter starts afresh when it changes.
        calibrated
            Whether the samples are in mV. If they are not, no amplitudes are given.
        other_leads
            Further leads, which help to measure QRS and QT. Each is a tuple of its samples in any unit, the
            time of the first in s, and its rate in Hz. Give them in the same order each time.

        Returns
        -------
        Waves
            The beat's waves and intervals.
        """
        if (lead, rate_hz, calibrated) != self._source:
            self._begin(lead, rate_hz, calibrated)
        start_s, rate_hz, scale = float(start_s), float(rate_hz), self.settings.time_scale
        averaged = self._averages.add([(samples_mv, start_s, rate_hz), *other_leads], cycle.t, next_rr_ms)
        qrs_ms = _span_ms(averaged.qrs_onset_ms, averaged.qrs_end_ms, scale)
        qt_ms = _span_ms(averaged.qrs_onset_ms, averaged.t_end_ms, scale)
        qtc_ms = self._corrected_ms(qt_ms, cycle)
        own = self._fit_lead(samples_mv, start_s, cycle, next_rr_ms, averaged.qrs_end_ms)
        if cycle.label == "N":
            pr_ms = None if own.fault else own.pr_ms
            st_uv = None if own.fault or qrs_ms is None else own.st_uv
            self._intervals = Intervals(*self._medians.update(pr_ms, qrs_ms, qt_ms, qtc_ms, st_uv))
        return Waves(
            t=cycle.t,
            status="unreliable" if own.fault else "ok",
            reason=own.fault,
            lead=lead,
            components=own.components,
            r2=own.r2,
            qrs_onset_s=own.qrs_onset_s,
            pr_ms=own.pr_ms,
            qrs_ms=qrs_ms,
            qt_ms=qt_ms if own.has_usual_t else None,
            qtc_ms=qtc_ms if own.has_usual_t else None,
            st_uv=own.st_uv,
            medians=self._intervals,
        )

    def _fit_lead(
        self, samples_mv: Floats, start_s: float, cycle: Cycle, next_rr_ms: float | None, j_ms: float | None
    ) -> _LeadFit:
        (_, rate_hz, calibrated), ms = self._source, self._ms
        r = round((cycle.t - start_s) * rate_hz)
        first, stop = valid_span(samples_mv, r)
        first, stop = max(first, r - self._before), min(stop, r + self._after + 1)
        if min(r - first, stop - 1 - r) < max(2, _LEAST_MS * ms):
            return _LeadFit("samples are missing in the QRS complex")
        start_s += first / rate_hz
        table = np.empty((ROWS, 10))
        beat = RawBeat(
            samples=samples_mv[first:stop],
            start_s=start_s,
            rate_hz=rate_hz,
            ms=ms,
            r=r - first,
            rr=(cycle.rr_ms or 0.0) * rate_hz / 1000,
            next_rr=(next_rr_ms or 0.0) * rate_hz / 1000,
            is_supraventricular=cycle.label in ("N", "S"),
            irregular=cycle.irregular,
            j_point=math.nan if j_ms is None else (cycle.t - start_s) * rate_hz + j_ms * ms,
        )
        mains = mains_waves(rate_hz, self._before + self._after + 1)
        count, is_whole, t_likeness, (p_onset, qrs_onset, st_mv, r2) = fit_beat(
            astuple(beat), mains, self._memory, self._known, self._before, table
        )
        if math.isinf(qrs_onset):
            return _LeadFit("no QRS complex stands out in this lead")
        fault = None
        if not is_whole:
            fault = "samples are missing in the P or T wave"
        elif r2 < self.settings.min_r2:
            fault = "the waves do not describe this beat"
        return _LeadFit(
            fault=fault,
            components=_components(table[:count], calibrated),
            r2=round(r2 * 1e5) / 1e5,
            qrs_onset_s=round((start_s + qrs_onset / rate_hz) * 1e5) / 1e5,
            pr_ms=_span_ms(p_onset, qrs_onset, 1000 / rate_hz),
            st_uv=round(10_000 * st_mv) / 10 if calibrated else None,
            has_usual_t=t_likeness > _LEAST_T_LIKENESS,
        )

    def _begin(self, lead: str, rate_hz: float, calibrated: bool) -> None:
        settings = self.settings
        self._source = (lead, float(rate_hz), calibrated)
        self._ms = rate_hz * settings.time_scale / 1000
        self._before, self._after = round(settings.before_s * rate_hz), round(settings.after_s * rate_hz)
        self._memory, self._known = blank_memory(), np.zeros((2, self._before + self._after + 1))
        self._averages = AveragedBeats(settings.time_scale)
        self._medians = RunningMedians(len(Intervals.__struct_fields__), settings.median_beats)
        self._intervals = Intervals()
        self._recent_rr_ms: float | None = None

    def _corrected_ms(self, qt_ms: float | None, cycle: Cycle) -> float | None:
        """Fridericia's QTc, by the cube root of recent RR."""
        if cycle.rr_ms is None:
            self._recent_rr_ms = None
        elif self._recent_rr_ms is not None:
            self._recent_rr_ms += _RR_SHARE * (cycle.rr_ms - self._recent_rr_ms)
        elif cycle.label == "N":
            self._recent_rr_ms = cycle.rr_ms
        if qt_ms is None or not self._recent_rr_ms:
            return None
        return round(100 * qt_ms / math.cbrt(self._recent_rr_ms / self.settings.qtc_rr_ms)) / 100


def _span_ms(start: float | None, end: float | None, unit_ms: float) -> float | None:
    if start is None or end is None or end <= start:
        return None
    return round((end - start) * unit_ms * 100) / 100


def _components(table: Floats, calibrated: bool) -> Components:
    found: list[Component | None] = [None] * SECOND
    for numbers in table.tolist():
        name, numbers[-1] = int(numbers[-1]) % SECOND, "positive" if numbers[_AMPLITUDE] > 0 else "negative"
        if not calibrated:
            numbers[_KAPPA] = numbers[_AMPLITUDE] = None
        wave = Component(*numbers)
        if main := found[name]:
            wave = replace(main, shape="notched" if main.shape == wave.shape else "biphasic", second=wave)
        found[name] = wave
    return Components(*found)
