"""A synthetic patient whose beats, pressures, delay and gain are known."""

from streams.virtual.patient import VirtualPatient
from streams.virtual.physiology import EcgWave, Physiology

__all__ = ["EcgWave", "Physiology", "VirtualPatient"]
