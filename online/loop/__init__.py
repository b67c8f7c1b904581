"""The baroreflex as a feedback loop with a pure delay (Cavalcanti and Belardinelli 1996)."""

from online.loop.estimator import BaroreflexLoop
from online.loop.model import DelayLoop, LoopParameters, Trajectory, simulate_loop
from online.loop.results import Loop
from online.loop.settings import LoopSettings

__all__ = [
    "BaroreflexLoop",
    "DelayLoop",
    "Loop",
    "LoopParameters",
    "LoopSettings",
    "Trajectory",
    "simulate_loop",
]
