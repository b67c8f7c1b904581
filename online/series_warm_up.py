"""Load the kernels of the beat-series estimators, most of which first run when a window has filled."""

import numpy as np

from online.brs import VariogramBrs
from online.langevin import LangevinField, LangevinSettings
from online.loop import BaroreflexLoop
from online.markov import MarkovSettings, MarkovStates
from online.results import Cycle, Estimator


def warm_up_series_estimators() -> None:
    """After this, no setting and no input makes one of them wait for the compiler."""
    estimators: list[Estimator] = [
        MarkovStates(MarkovSettings(automatic_states=True)),
        LangevinField(
            LangevinSettings(window_beats=2000, delay_beats=1, min_pairs=200, min_fit_correlation=0.0)
        ),
        VariogramBrs(),
        BaroreflexLoop(),
    ]
    for beat, noise in enumerate(np.random.default_rng(0).standard_normal(400).tolist()):
        cycle = Cycle(t=0.8 * beat, rr_ms=800.0 + 15.0 * noise, sbp_mmhg=120.0 + noise)
        for estimator in estimators:
            estimator.update(cycle)
    for estimator in estimators:
        estimator.get()
