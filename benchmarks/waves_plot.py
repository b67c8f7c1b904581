"""Draws the figure in docs/wave-fits.md: a real beat under its five waves."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.recordings import CHECKOUT, data_folder
from benchmarks.waves import fit_lead, read_lead
from online.waves.psi import psi

RECORD = "s0466_re"
COLOURS = {"P": "#009e73", "Q": "#0072b2", "R": "#d55e00", "S": "#e69f00", "T": "#cc79a7"}


def main() -> None:
    ecg_mv, rate_hz = read_lead(data_folder() / "ptbdb" / RECORD, "ii")
    beat = fit_lead(ecg_mv, rate_hz)[8]
    assert beat.qrs_onset_s is not None
    shown = np.arange(round((beat.t - 0.25) * rate_hz), round((beat.t + 0.45) * rate_hz))
    pr_end = round(beat.qrs_onset_s * rate_hz)
    level_mv = ecg_mv[pr_end - round(0.016 * rate_hz) : pr_end].mean()
    times_s = shown / rate_hz
    times_ms = 1000 * (times_s - beat.t)

    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(times_ms, ecg_mv[shown] - level_mv, "k", linewidth=0.8, label="lead II")
    for name, colour in COLOURS.items():
        if wave := getattr(beat.components, name):
            shape = psi(times_s - wave.onset_s, wave.sigma_ms / 1000, wave.beta_ms / 1000)
            label = f"{name}: κ {wave.kappa_uv_s:.1f} µV·s, σ {wave.sigma_ms:.1f} ms, β {wave.beta_ms:.1f} ms"
            axes.fill_between(times_ms, wave.kappa_uv_s / 1000 * shape, fc=colour, alpha=0.6, label=label)
    axes.set(xlabel="ms from the R peak", ylabel="mV", title=f"PTB {RECORD}: rebuilt with r2 {beat.r2:.3f}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(CHECKOUT / "docs" / "img" / "wave-fit.png", dpi=110)


if __name__ == "__main__":
    main()
