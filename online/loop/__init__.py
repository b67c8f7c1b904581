"""The baroreflex as a feedback loop with a pure delay (Cavalcanti and Belardinelli 1996)."""

from online.loop.model import DelayLoop, LoopParameters, Trajectory, simulate_loop

__all__ = ["DelayLoop", "LoopParameters", "Trajectory", "simulate_loop"]
