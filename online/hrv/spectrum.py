"""The spectrum of a beat series by Welch's method, without a value made up for any gap."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from online.core.intervals import Interval
from online.core.kernel import Floats, Ints
from online.hrv.resampling import resample_runs
from online.hrv.settings import HrvSettings

# The grid has at least this many points to a wave at HF's upper edge, and a multiple of the second number.
_POINTS_PER_WAVE, _POINTS_STEP = 5, 128
# A run of beats fades in and out over this share of HF's slowest wave. A sharp edge would spread LF over HF.
_FADE_WAVES = 0.6
# Where there are gaps, waves slower than this share of LF's lower edge are taken out first, lest they spread.
_TREND_SHARE = 0.6
# Of the tapers' weight, for a stretch to count; and of a lag's, for it to be made up in full.
_LEAST_WEIGHT_SHARE, _LEAST_LAG_SHARE = 0.4, 0.2
# Shrinks the slow waves that gaps leave undecided.
_TREND_RIDGE = 1e-3
_Z_95 = 1.96
# Three overlapping segments give a density whose square is this much too high, on average.
_SQUARE_EXCESS = 1.35


class Spectrum(NamedTuple):
    """A density at each of `hz`, and the seconds of evenly weighted signal that it is worth."""

    hz: Floats
    density: Floats
    worth_s: float

    def power_up_to(self, edges_hz: Floats) -> Floats:
        areas = np.zeros(len(self.hz))
        (self.density[1:] + self.density[:-1]).cumsum(out=areas[1:])
        powers: Floats = np.interp(edges_hz, self.hz, areas) * (self.hz[1] / 2)
        return powers

    def peak_hz(self, from_hz: float, to_hz: float) -> float:
        band = self._band(from_hz, to_hz)
        return float(self.hz[band][self.density[band].argmax()])

    def interval(self, power: float, from_hz: float, to_hz: float) -> Interval:
        """For a steady Gaussian process, whose power in a band varies by ∫S² df over the time."""
        density = self.density[self._band(from_hz, to_hz)]
        variance = float(density @ density) * self.hz[1] / (_SQUARE_EXCESS * self.worth_s)
        return Interval.around(power, _Z_95 * min(math.sqrt(variance) / power, 1.0))

    def _band(self, from_hz: float, to_hz: float) -> slice:
        first = math.ceil(from_hz / self.hz[1])
        return slice(first, max(math.ceil(to_hz / self.hz[1]), first + 1))


def mean_spectrum(spectra: list[Spectrum]) -> Spectrum:
    """Of stretches, each weighted by its worth."""
    if len(spectra) == 1:
        return spectra[0]
    hz, worth_s = min((it.hz for it in spectra), key=lambda it: it[1]), sum(it.worth_s for it in spectra)
    densities = [np.interp(hz, it.hz, it.density) * (it.worth_s / worth_s) for it in spectra]
    return Spectrum(hz, np.sum(densities, axis=0), worth_s)


def stretch_spectrum(times_s: Floats, series: Floats, settings: HrvSettings) -> Spectrum | None:
    """From three Hann segments, each half of the stretch. None if too little of it is in unbroken runs."""
    places = np.flatnonzero(~np.isnan(series))
    if len(places) < settings.min_beats // 2:
        return None
    times_s, series = times_s[places[0] : places[-1] + 1], series[places[0] : places[-1] + 1]
    span_s = float(times_s[-1] - times_s[0])
    if span_s * settings.hf_from_hz < 1:
        return None
    points = _POINTS_STEP * math.ceil(_POINTS_PER_WAVE * settings.hf_to_hz * span_s / _POINTS_STEP)
    step_s = span_s / points
    signal, fades = np.zeros((2, points))
    is_whole = resample_runs(times_s, series, step_s, _FADE_WAVES / settings.hf_from_hz, signal, fades)
    hz, taper = np.arange(points // 2 + 1) / span_s, _tapers(points)
    if is_whole:
        density = 2 * step_s * _power(signal - signal.sum() / points) / taper.lag_weight[0]
        return Spectrum(hz, density, step_s * taper.worth)

    weight, full_weight = taper.weight * fades * fades, taper.weight.sum()
    if weight.sum() < _LEAST_WEIGHT_SHARE * full_weight:
        return None
    signal -= signal @ fades / fades.sum()
    trend = _trend(signal, fades, math.ceil(2 * span_s * _TREND_SHARE * settings.lf_from_hz))
    whole, quick = _power_across_gaps(np.array((signal, signal - trend)), fades)
    power = np.where(hz < (1 + _TREND_SHARE) / 2 * settings.lf_from_hz, whole, quick)
    return Spectrum(hz, 2 * step_s * power / full_weight, step_s * _worth(weight))


class _Tapers(NamedTuple):
    hann: Floats
    # Of each segment's points on the grid.
    places: Ints
    # How much each point counts in all.
    weight: Floats
    # The summed products of weights at each lag.
    lag_weight: Floats
    worth: float


@lru_cache(maxsize=16)
def _tapers(points: int) -> _Tapers:
    hann = np.sin(np.pi * np.arange(points // 2) / (points // 2)) ** 2
    places = np.arange(3)[:, None] * (points // 4) + np.arange(points // 2)
    weight = np.bincount(places.ravel(), np.tile(hann * hann, 3)).astype(np.float64)
    return _Tapers(
        hann, places, weight, 3 * np.fft.irfft(np.abs(np.fft.rfft(hann, points)) ** 2), _worth(weight)
    )


def _power(signals: Floats) -> Floats:
    """Summed over the segments, each padded to twice its length."""
    points = signals.shape[-1]
    taper = _tapers(points)
    waves = np.fft.rfft(signals.take(taper.places, axis=-1) * taper.hann, points)
    power: Floats = (waves.real * waves.real + waves.imag * waves.imag).sum(axis=-2)
    return power


def _power_across_gaps(signals: Floats, fades: Floats) -> Floats:
    """Each lag's sum of products is scaled up by the weight that the gaps took from it (Parzen 1963)."""
    sums = np.fft.irfft(_power(np.concatenate((signals * fades, fades[None]))))
    full = _tapers(len(fades)).lag_weight
    left = np.maximum(sums[-1], _LEAST_LAG_SHARE * full + 1e-9 * full[0])
    power: Floats = np.fft.rfft(sums[:-1] * (full / left)).real
    return power


def _worth(weight: Floats) -> float:
    return float(weight.sum() ** 2 / (weight @ weight))


def _trend(signal: Floats, weights: Floats, half_waves: int) -> Floats:
    """The slowest cosines, fitted by weighted least squares."""
    cosines, sums, differences = _cosines(len(signal), half_waves)
    # The product of two cosines is the mean of those of their sum and their difference.
    moments, basis = cosines @ weights, cosines[: half_waves + 1]
    normal = (moments.take(sums) + moments.take(differences)) / 2
    normal.flat[:: len(normal) + 1] += _TREND_RIDGE * len(signal)
    trend: Floats = np.linalg.solve(normal, basis @ (weights * signal)) @ basis
    return trend


@lru_cache(maxsize=8)
def _cosines(points: int, half_waves: int) -> tuple[Floats, Ints, Ints]:
    """Up to twice as many half waves; and for each two of the first, the sum and difference of theirs."""
    own = np.arange(half_waves + 1)
    cosines = np.cos(np.pi / points * np.outer(np.arange(2 * half_waves + 1), np.arange(points) + 0.5))
    return cosines, own[:, None] + own, np.abs(own[:, None] - own)
