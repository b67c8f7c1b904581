"""A fragment's parameters from its finite Fourier integral (the paper's Eqs. 5-8)."""

import math

import numpy as np

from online.kernel import Floats, kernel

# Frequencies are multiples of about Fc / 8, which is fine enough to interpolate between.
_STEPS_TO_FC = 8
_FREQUENCIES = 48
# The paper's ε.
_MAX_SQUARE_ERROR = 0.0002
# A perfect Gaussian never reaches ε.
MAX_K_E = 5.0
_LN2 = math.log(2)


@kernel
def fourier_integral(w: Floats, step: float) -> tuple[Floats, Floats]:
    """∫ w(t)·exp(-iωt) dt at ω = 0, step, 2·step ..., exact for straight lines between the samples."""
    cos, sin = np.empty(_FREQUENCIES), np.empty(_FREQUENCIES)
    real, imaginary = np.zeros(_FREQUENCIES), np.zeros(_FREQUENCIES)
    turn, phasor, last = complex(math.cos(step), -math.sin(step)), 1 + 0j, len(w) - 1
    for k in range(_FREQUENCIES):
        cos[k], sin[k] = phasor.real, phasor.imag
        phasor *= turn
    for m in range(last, -1, -1):
        sample = w[m]
        for k in range(_FREQUENCIES):
            a, b = real[k], imaginary[k]
            real[k], imaginary[k] = a * cos[k] - b * sin[k] + sample, a * sin[k] + b * cos[k]
    # Each sample stands for a triangle; the first and last lack their outer halves.
    real[0] -= (w[0] + w[last]) / 2
    turn = phasor = complex(math.cos(step * last), -math.sin(step * last))
    for k in range(1, _FREQUENCIES):
        omega = k * step
        half = complex((1 - cos[k]) / omega**2, (omega + sin[k]) / omega**2)
        whole = 2 * half.real * complex(real[k], imaginary[k])
        value = whole - w[0] * half - w[last] * phasor * half.conjugate()
        real[k], imaginary[k] = value.real, value.imag
        phasor *= turn
    return real, imaginary


@kernel
def identify(w: Floats) -> tuple[float, float, float, float]:
    """κ, σ, β and k_E of a fragment, with time in samples from its start. All are 0 if it has no cut-off."""
    total = first_moment = second_moment = 0.0
    for m in range(len(w)):
        total += w[m]
        first_moment += w[m] * m
        second_moment += w[m] * m * m
    variance = second_moment / total - (first_moment / total) ** 2
    step = math.sqrt(_LN2 / (variance if variance > 0.2 else 0.2)) / _STEPS_TO_FC
    real, imaginary = fourier_integral(w, step)
    kappa, amplitude = real[0], np.empty(_FREQUENCIES)
    for k in range(_FREQUENCIES):
        amplitude[k] = math.sqrt(real[k] ** 2 + imaginary[k] ** 2) / abs(kappa)

    k, moment, squares, phase = 1, 0.0, 0.0, 0.0
    while k < _FREQUENCIES and amplitude[k] > math.sqrt(0.5):
        turn = complex(real[k - 1], imaginary[k - 1]) * complex(real[k], -imaginary[k])
        phase += math.atan2(turn.imag, turn.real)
        moment, squares, k = moment + k * phase, squares + k * k, k + 1
    if k == 1 or k == _FREQUENCIES or not (amplitude[k] > 0 and moment > 0):
        return 0.0, 0.0, 0.0, 0.0
    # A Gaussian's logarithm is straight against the frequency squared.
    share = math.log(amplitude[k - 1] * math.sqrt(2)) / math.log(amplitude[k - 1] / amplitude[k])
    cutoff = math.sqrt((k - 1) ** 2 + share * (2 * k - 1))
    return kappa, math.sqrt(_LN2) / (cutoff * step), moment / squares / step, _extension(amplitude, cutoff)


@kernel
def _extension(amplitude: Floats, cutoff: float) -> float:
    """k_E = Fb / Fc, where the mean square error against the Gaussian from 0 to Fb reaches ε."""
    integral = previous = mean = 0.0
    for k in range(1, len(amplitude)):
        error = (amplitude[k] - math.exp(-_LN2 / 2 * (k / cutoff) ** 2)) ** 2
        integral += (previous + error) / 2
        if integral / k > _MAX_SQUARE_ERROR:
            share = (math.sqrt(_MAX_SQUARE_ERROR) - math.sqrt(mean)) / (
                math.sqrt(integral / k) - math.sqrt(mean)
            )
            return min(MAX_K_E, (k - 1 + share) / cutoff)
        previous, mean = error, integral / k
    return min(MAX_K_E, (len(amplitude) - 1) / cutoff)
