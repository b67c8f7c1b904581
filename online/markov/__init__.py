"""Markov states of the RR series (Giuliani et al. 1996)."""

from online.markov.estimator import MarkovStates
from online.markov.results import InnerStates, StateProfile, States
from online.markov.settings import MarkovSettings

__all__ = ["InnerStates", "MarkovSettings", "MarkovStates", "StateProfile", "States"]
