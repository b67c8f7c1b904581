"""The variogram baroreflex sensitivity, from cycles to the published result."""

import math

import numpy as np
from msgspec.structs import replace

from online.brs.classical import Spectra, gain, lomb_scargle_gains, sequence_gain
from online.brs.coupling import cross_variogram, shift_test
from online.brs.influence import BeatShares
from online.brs.results import BandGains, Brs, SignRegimes
from online.brs.screen import AbruptChange, Screened, screen
from online.brs.settings import BrsSettings
from online.brs.variogram import (
    MAP,
    RR,
    SBP,
    Variograms,
    VariogramWindow,
    band_mean,
    fit_power_law,
    paper_lags,
    physical_lags,
)
from online.core.breathing_band import breathing_in_band
from online.core.kernel import Floats
from online.core.series import (
    CONSTANT_RR,
    FEW_BEATS_DECIDE,
    IRREGULAR,
    NO_SPREAD,
    SeriesCursor,
    measured,
    rounded_or_none,
    significant,
    significant_or_none,
)
from online.core.state import Stateful
from online.results import Cycle

_MIN_PAIRS_PER_LAG = 20
# The ratio of an interval's ends at which the value could be three times too high or too low.
_WIDEST_INTERVAL = 9.0
_NO_PRESSURE = "no arterial pressure"
_MAY_SPAN_CHANGE = "the window may span an abrupt change"
_PARTS_DISAGREE = "the parts of the window disagree too much"
UNSTEADY_REASONS = (FEW_BEATS_DECIDE, _MAY_SPAN_CHANGE, _PARTS_DISAGREE)


class VariogramBrs(Stateful):
    """Measures baroreflex sensitivity as the root of the ratio of RR's variogram to systolic pressure's.

    Unlike the paper, the window slides, a lag belongs to the frequency that it responds to most, stray beats
    and all before an abrupt change are left out, coupling is tested against surrogates, and each sensitivity
    has a 95% interval.

    Parameters
    ----------
    settings
        A `BrsSettings`. The defaults suit an adult.

    References
    ----------
    Conte, Federici and Zbilut, "An application of chaos theory for estimation of simultaneous variability of
    RR-intervals in heart and systolic blood pressure in humans", 2008.

    Examples
    --------
    RR follows each pressure one beat later, by 10 ms for each mmHg.

    >>> import numpy as np
    >>> from online import Cycle
    >>> from online.brs import VariogramBrs
    >>> brs, swing = VariogramBrs(), np.random.default_rng(0).normal(0, 3, 301)
    >>> for beat in range(1, 301):
    ...     brs.update(Cycle(t=0.8 * beat, rr_ms=800 + 10 * swing[beat - 1], sbp_mmhg=120 + swing[beat]))
    >>> result = brs.get()
    >>> round(result.lf_ms_per_mmhg), result.coupled, result.delay_beats
    (10, True, 1)
    """

    def __init__(self, settings: BrsSettings | None = None) -> None:
        self.settings = settings or BrsSettings()
        self._empty_window()

    def update(self, cycle: Cycle) -> None:
        """Take the next beat.

        Parameters
        ----------
        cycle
            A `Cycle` with its `sbp_mmhg`. Give every beat in order, including those that are not usable.
        """
        if self.cursor.follows_long_gap(cycle, self.settings.forget_after_gap_s):
            self._empty_window()
        rr_ms = self.cursor.advance(cycle)
        sbp_mmhg = map_mmhg = math.nan
        if not math.isnan(rr_ms):
            sbp_mmhg, map_mmhg = measured(cycle.sbp_mmhg), measured(cycle.map_mmhg)
            self.rr_step_ms = cycle.rr_step_ms
        self.window.push(self.cursor.t, rr_ms, sbp_mmhg, map_mmhg, cycle.rr_ms is None)
        self.breathing_per_min[self.window.count % self.settings.window_beats] = cycle.breathing_per_min or 0

    def get(self) -> Brs:
        """Analyse the present window. Calling this changes no later result.

        Returns
        -------
        Brs
            Its sensitivities can be used if its `status` is `"ok"`.
        """
        if self.cursor.irregular:
            return self._unreliable(IRREGULAR)
        screened = screen(self.window, self.rr_step_ms, self.settings)
        result = self._estimate(screened)
        if result.usable_beats is None and screened.change is None:
            return result
        changed_at_s = screened.change.t if screened.change else None
        counted = self.window.count - np.arange(screened.window.count)
        rates_per_min = self.breathing_per_min[counted % self.settings.window_beats]
        breathing = breathing_in_band(rates_per_min, self.settings.hf_from_hz, self.settings.hf_to_hz)
        return replace(
            result, stray_beats=screened.stray_beats, changed_at_s=changed_at_s, **breathing._asdict()
        )

    def variograms(self) -> Variograms:
        """Give both variograms at every lag, unrounded.

        Returns
        -------
        Variograms
            They cover the beats that have a systolic pressure. If none has, RR's covers all usable beats.
        """
        window = screen(self.window, self.rr_step_ms, self.settings).window
        paired = window.variograms(SBP)
        if paired.pairs.any():
            return paired
        return window.variograms(RR)._replace(pressure_mmhg2=paired.pressure_mmhg2)

    def _estimate(self, screened: Screened) -> Brs:
        settings, window, change = self.settings, screened.window, screened.change
        beats = window.filled()
        rr_ms, paired_beats = beats[RR][~np.isnan(beats[RR])], int(np.count_nonzero(beats[SBP] > 0))
        if len(rr_ms) < settings.min_beats:
            return self._too_few(paired_beats or len(rr_ms), "usable beats", change)
        if rr_ms.max() - rr_ms.min() < NO_SPREAD:
            return self._unreliable(CONSTANT_RR)

        mean_rr_ms = float(rr_ms.sum()) / len(rr_ms)
        lf, hf = (physical_lags(*band, mean_rr_ms) for band in self._bands_hz())
        if 0 < paired_beats < settings.min_beats:
            result = self._too_few(paired_beats, "usable beats with a pressure", change)
        elif reason := self._obstacle(window.variograms(SBP), lf, hf) if paired_beats else _NO_PRESSURE:
            result = self._unreliable(reason)
        else:
            result = self._sensitivity(screened, mean_rr_ms, lf, hf)
        gamma_ms2 = window.variograms(RR).rr_ms2
        return replace(
            result,
            usable_beats=len(rr_ms),
            paired_beats=paired_beats,
            mean_rr_ms=significant(mean_rr_ms),
            rr_variogram_ms2=rounded_or_none(gamma_ms2[: settings.published_lags], 4),
            rr_lf_ms2=significant_or_none(band_mean(gamma_ms2[lf])),
            rr_hf_ms2=significant_or_none(band_mean(gamma_ms2[hf])),
            power_law=fit_power_law(gamma_ms2[: settings.power_law_lags]),
        )

    def _empty_window(self) -> None:
        self.cursor = SeriesCursor()
        self.window = VariogramWindow(self.settings.window_beats)
        # A ring, by the count of beats.
        self.breathing_per_min = np.zeros(self.settings.window_beats)
        self.rr_step_ms = 0.0

    def _bands_hz(self) -> list[tuple[float, float]]:
        settings = self.settings
        return [(settings.lf_from_hz, settings.hf_from_hz), (settings.hf_from_hz, settings.hf_to_hz)]

    def _unreliable(self, reason: str) -> Brs:
        return Brs(t=self.cursor.t, status="unreliable", reason=reason)

    def _too_few(self, beats: int, lacks: str, change: AbruptChange | None) -> Brs:
        if change:
            return self._unreliable(f"too few beats since {change.series} changed abruptly")
        needs = self.settings.min_beats - beats
        return self.cursor.short_of_data(Brs, needs, self.settings.window_beats, lacks)

    def _obstacle(self, paired: Variograms, lf: slice, hf: slice) -> str | None:
        """Why these variograms can give no sensitivity, if they cannot."""
        if lf.start == lf.stop or hf.start == hf.stop or lf.stop > len(paired.pairs):
            return "the frequency bands do not suit this heart rate"
        if paired.pairs[hf.start : lf.stop].min() < _MIN_PAIRS_PER_LAG:
            return "the usable beats are too scattered"
        if min(band_mean(paired.pressure_mmhg2[band]) for band in (lf, hf)) <= NO_SPREAD**2:
            return "systolic pressure does not vary"
        if min(band_mean(paired.rr_ms2[band]) for band in (lf, hf)) <= NO_SPREAD**2:
            return CONSTANT_RR
        # Rounding both ends of an interval to a grid adds step² / 6 to its variogram.
        if band_mean(paired.rr_ms2[lf]) < 2.0 * self.rr_step_ms**2 / 6.0:
            return "RR varies by little more than its resolution"
        return None

    def _doubt(self, bands: list[BeatShares], steady_beats: int) -> str | None:
        """Why a sensitivity from these beats is not to be trusted, if it is not."""
        if any(it.few_beats_decide for it in bands):
            return FEW_BEATS_DECIDE
        if steady_beats >= self.settings.min_beats and any(
            it.older_beats_decide(steady_beats) for it in bands
        ):
            return _MAY_SPAN_CHANGE
        if any(it.interval.high > _WIDEST_INTERVAL * it.interval.low for it in bands):
            return _PARTS_DISAGREE
        return None

    def _sensitivity(self, screened: Screened, mean_rr_ms: float, lf: slice, hf: slice) -> Brs:
        window = screened.window
        beats, systolic, mean = window.filled(), window.variograms(SBP), window.variograms(MAP)
        # LF's longest lag is half of its slowest wave.
        shares = [BeatShares(beats, systolic, band, 2 * lf.stop) for band in (lf, hf)]
        if reason := self._doubt(shares, screened.surely_steady_beats):
            return self._unreliable(reason)
        lf_interval, hf_interval = (it.interval for it in shares)
        physical, spectra = _band_gains(systolic, lf, hf), Spectra(beats, mean_rr_ms, self.settings)
        sequence_ms_per_mmhg, sequences = sequence_gain(beats, self.settings)
        has_mean = mean.pairs[hf.start : lf.stop].min() >= _MIN_PAIRS_PER_LAG
        result = Brs(
            t=self.cursor.t,
            status="ok",
            lf_ms_per_mmhg=physical.lf_ms_per_mmhg,
            lf_low_ms_per_mmhg=lf_interval.low,
            lf_high_ms_per_mmhg=lf_interval.high,
            hf_ms_per_mmhg=physical.hf_ms_per_mmhg,
            hf_low_ms_per_mmhg=hf_interval.low,
            hf_high_ms_per_mmhg=hf_interval.high,
            paper_mapping=_band_gains(
                systolic, *(paper_lags(*band, mean_rr_ms) for band in self._bands_hz())
            ),
            mean_pressure=_band_gains(mean, lf, hf) if has_mean else None,
            fourier=spectra.fourier_gains(),
            transfer=spectra.transfer_gains(),
            lomb_scargle=lomb_scargle_gains(beats, mean_rr_ms, self.settings),
            sequence_ms_per_mmhg=sequence_ms_per_mmhg,
            sequences=sequences,
            sbp_variogram_mmhg2=rounded_or_none(systolic.pressure_mmhg2[: self.settings.published_lags], 6),
        )
        return self._with_coupling(result, beats, lf.stop)

    def _with_coupling(self, result: Brs, beats: Floats, tested_lags: int) -> Brs:
        settings, lags = self.settings, self.settings.published_lags
        test = shift_test(beats, max(lags, tested_lags), tested_lags, settings.max_delay_beats)
        cross = cross_variogram(beats, lags, test.delay_beats)
        both_up, both_down, rr_up, sbp_up = (rounded_or_none(shares, 3) for shares in cross.regimes)
        return replace(
            result,
            coupled=test.p <= settings.coupling_alpha if test.least_p <= settings.coupling_alpha else None,
            coupling_p=round(test.p, 4),
            delay_beats=test.delay_beats,
            cross_variogram_ms_mmhg=rounded_or_none(cross.gamma_ms_mmhg, 4),
            coupling_strength=rounded_or_none(cross.strength, 4),
            coupling_strength_p=rounded_or_none(test.p_by_lag[:lags], 3),
            sign_regimes=SignRegimes(
                both_up=both_up, both_down=both_down, rr_up_sbp_down=rr_up, rr_down_sbp_up=sbp_up
            ),
        )


def _band_gains(variograms: Variograms, *bands: slice) -> BandGains:
    """Eqs. 3.1 and 3.2, under the root that gives them their unit."""
    lf, hf = (gain(band_mean(variograms.rr_ms2[b]), band_mean(variograms.pressure_mmhg2[b])) for b in bands)
    return BandGains(lf_ms_per_mmhg=lf, hf_ms_per_mmhg=hf)
