"""The fitter against the paper's recipe, done the slow and obvious way."""

import numpy as np
import pytest
from scipy.optimize import brentq, curve_fit

from benchmarks.waves import fit_cycles, read_lead
from online.results import Cycle
from online.waves import WaveFitter, WaveSettings
from online.waves.spectrum import FREQUENCIES, WORK_ROWS, fourier_integral, identify
from streams.virtual import Physiology, VirtualPatient


def naive_transform(w, omega, finer=4):
    t = np.linspace(0, len(w) - 1, finer * (len(w) - 1) + 1)
    return np.trapezoid(np.interp(t, np.arange(len(w)), w) * np.exp(-1j * np.multiply.outer(omega, t)), t)


def naive_wave(t, kappa, sigma, beta, onset):
    t = np.maximum(t - onset, 0)
    source, sink = np.exp(-((t - beta) ** 2) / (2 * sigma**2)), np.exp(-((t + beta) ** 2) / (2 * sigma**2))
    return kappa * (source - sink) / (sigma * np.sqrt(2 * np.pi))


def naive_cut(v, peak):
    share = v / v[peak]
    is_minimum = (share < 0.1) & (share <= np.roll(share, 1)) & (share <= np.roll(share, -1))
    cuts = np.flatnonzero((share < 0.01) | is_minimum)
    return slice(cuts[cuts < peak][-1], cuts[cuts > peak][0] + 1)


def naive_spectrum(v, peak):
    """κ, σ, β, onset, the cut-off ω and k_E, in samples, of the fragment around `peak`."""
    fragment = naive_cut(v, peak)
    w, start = v[fragment], fragment.start
    kappa = naive_transform(w, 0.0).real
    cutoff = brentq(lambda omega: abs(naive_transform(w, omega) / kappa) - 0.5**0.5, 0, 8 / len(w))
    sigma = np.sqrt(np.log(2)) / cutoff
    omega = np.linspace(0, 5 * cutoff, 251)
    spectrum = naive_transform(w, omega) / kappa
    beta = -np.polyfit(omega[:51], np.unwrap(np.angle(spectrum[:51])), 1)[0]
    error = np.cumsum((abs(spectrum) - np.exp(-((sigma * omega) ** 2) / 2)) ** 2) / np.arange(1, 252)
    return kappa, sigma, beta, start, cutoff, omega[error <= 0.0002][-1] / cutoff


def test_the_fourier_integral_is_exact_for_straight_lines():
    w = np.random.default_rng(0).normal(size=17)
    work = np.empty((WORK_ROWS, FREQUENCIES))
    fourier_integral(w, 0.07, work)
    real, imaginary = work[:2]
    assert real + 1j * imaginary == pytest.approx(
        naive_transform(w, 0.07 * np.arange(len(real)), 100), abs=3e-3
    )


def test_whole_beats_equal_a_batch_least_squares_fit():
    patient = VirtualPatient(4, Physiology(breath_mv=0, ecg_noise_mv=0.002))
    ecg = patient.advance(10)[0].samples
    cycles = [Cycle(t=beat.t, rr_ms=beat.rr_ms) for beat in patient.true_beats[1:-1]]
    for beat in fit_cycles(WaveFitter(WaveSettings()), ecg, 500, cycles):
        r = round(beat.t * 500)
        v = ecg[r - 150 : r + 250]
        guesses = [naive_spectrum(v, 150 + after)[:4] for after in (-74, -16, 0, 16, 128)]
        fitted, _ = curve_fit(
            lambda t, *values: sum(naive_wave(t, *wave) for wave in np.reshape(values, (5, 4))),
            np.arange(len(v)),
            v,
            np.ravel(guesses),
        )
        for name, (kappa, sigma, beta, onset) in zip("PQRST", fitted.reshape(5, 4), strict=True):
            wave = getattr(beat.components, name)
            assert (wave.kappa_uv_s, wave.sigma_ms) == pytest.approx((2 * kappa, 2 * sigma), rel=0.04), name
            centre_s = wave.onset_s + wave.beta_ms / 1000
            assert centre_s == pytest.approx((r - 150 + onset + beta) / 500, abs=0.001), name


@pytest.mark.parametrize("name", ["s0275lre", "s0306lre", "s0460_re", "s0466_re"])
def test_real_r_waves_equal_the_batch_spectrum(data, name):
    ecg, rate_hz = read_lead(data / "ptbdb" / name, "ii")
    peak = 2000 + int(np.argmax(ecg[2000:4000] - ecg[1940:3940]))
    peak += int(np.argmax(ecg[peak - 20 : peak + 20])) - 20
    v = ecg - ecg[peak - 75 : peak - 55].mean()
    kappa, sigma, beta, _, cutoff, k_e = naive_spectrum(v, peak)
    (beat,) = fit_cycles(WaveFitter(WaveSettings()), ecg, rate_hz, [Cycle(t=peak / rate_hz, rr_ms=None)])
    assert beat.components.R.fc_hz == pytest.approx(cutoff * rate_hz / 2 / np.pi, rel=0.03)
    # One beat's k_E turns on the last sample of its fragment, so both sides get the same cut.
    spectral = identify(v[naive_cut(v, peak)], np.empty((WORK_ROWS, FREQUENCIES)))
    assert spectral == pytest.approx((kappa, sigma, beta, k_e), rel=0.02)
