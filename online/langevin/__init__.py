"""The Langevin field of the RR series (Kuusela, Shepherd and Hietarinta 2003)."""

from online.langevin.estimator import LangevinField
from online.langevin.results import Field, FieldVariant, FixedPoint
from online.langevin.settings import LangevinSettings
from online.langevin.simulation import simulate

__all__ = ["Field", "FieldVariant", "FixedPoint", "LangevinField", "LangevinSettings", "simulate"]
