"""Draws the figures in docs/virtual-patient.md: the bifurcation diagram, and some scenarios."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.recordings import CHECKOUT
from benchmarks.virtual import late_pressure_mmhg, linearised_hopf, peaks
from streams.virtual import VirtualPatient

SHOWN = (
    "ectopy=30",
    "atrial_fibrillation",
    "ventricular_tachycardia@3",
    "ventricular_fibrillation@3",
    "pacing_without_capture@3",
    "particles=20",
)


def bifurcation() -> Figure:
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    for delay_s in np.arange(0.4, 3.0, 0.005):
        mmhg = late_pressure_mmhg(delay_s, seconds=1000)
        for turns, colour in ((peaks(mmhg), "#d55e00"), (-peaks(-mmhg), "#0072b2")):
            shown = turns if np.ptp(mmhg) > 0.01 else mmhg[-1:]
            axes.plot(
                np.full(len(shown), delay_s), shown, ".", color=colour, markersize=1, markeredgewidth=0.3
            )
    hopf_s = linearised_hopf()[0]
    axes.axvline(hopf_s, color="grey", linewidth=0.6, linestyle=":")
    axes.text(hopf_s, 1.01, f"Hopf point, {hopf_s:.3f} s", ha="center", transform=axes.get_xaxis_transform())
    axes.set(xlabel="delay τ (s)", ylabel="peaks and troughs of mean pressure (mmHg)")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def scenarios() -> Figure:
    figure = Figure(figsize=(9, 7), layout="constrained")
    rows = figure.subplots(len(SHOWN), 2, sharex=True, sharey="col")
    for scenario, row in zip(SHOWN, rows, strict=True):
        segments = VirtualPatient(2, scenarios=scenario).advance(8)
        for segment, axes, colour in zip(segments, row, ("black", "#d55e00"), strict=True):
            axes.plot(
                np.arange(len(segment.samples)) / segment.channel.rate_hz, segment.samples, colour, lw=0.7
            )
            axes.set_ylabel(segment.channel.unit)
            axes.spines[["top", "right"]].set_visible(False)
        row[0].set_title(scenario, loc="left", fontsize=10, family="monospace")
    figure.supxlabel("seconds", fontsize=10)
    return figure


def save_small(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=100)
    with Image.open(path) as image:
        image.convert("RGB").quantize(48).save(path, optimize=True)


if __name__ == "__main__":
    save_small(bifurcation(), CHECKOUT / "docs" / "img" / "bifurcation.png")
    save_small(scenarios(), CHECKOUT / "docs" / "img" / "scenarios.png")
