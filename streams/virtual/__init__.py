"""A synthetic patient whose beats, pressures, delay and gain are known."""

from streams.virtual.bodies import BODIES
from streams.virtual.patient import VirtualPatient
from streams.virtual.physiology import EcgWave, Physiology
from streams.virtual.timeline import Scenario

__all__ = ["BODIES", "EcgWave", "Physiology", "Scenario", "VirtualPatient"]
