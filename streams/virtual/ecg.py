"""The virtual patient's ECG: five ψ waves for each beat."""

from collections.abc import Iterable

import numpy as np

from online.kernel import Floats
from online.waves.psi import psi
from streams.virtual.heart import Heartbeat


def draw_ecg_mv(times_s: Floats, beats: Iterable[Heartbeat]) -> Floats:
    ecg_mv = np.zeros(len(times_s))
    for beat in beats:
        body = beat.physiology
        # Fridericia's rule, so that QTc stays put when the rate changes.
        t_stretch = beat.recent_rr_s ** (1 / 3)
        for wave, stretch in ((body.p, 1), (body.q, 1), (body.r, 1), (body.s, 1), (body.t, t_stretch)):
            if wave is None:
                continue
            onset_s = beat.t + stretch * wave.onset_ms / 1000
            sigma_s, beta_s = stretch * wave.sigma_ms / 1000, stretch * wave.beta_ms / 1000
            end_s = onset_s + beta_s + 6 * sigma_s
            if onset_s < times_s[-1] and end_s > times_s[0]:
                span = slice(*times_s.searchsorted((onset_s, end_s)))
                shape = psi(times_s[span] - onset_s, sigma_s, beta_s)
                ecg_mv[span] += stretch * wave.kappa_uv_s / 1000 * shape
    return ecg_mv
