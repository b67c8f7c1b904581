"""P, Q, R, S and T as ψ waves, fitted to every beat (Melkonian and Barin 2016)."""

from online.waves.fitter import WaveFitter
from online.waves.results import Component, Components, Intervals, Waves
from online.waves.settings import WaveSettings

__all__ = ["Component", "Components", "Intervals", "WaveFitter", "WaveSettings", "Waves"]
