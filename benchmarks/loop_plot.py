"""Draws the figure in docs/baroreflex-loop.md: estimates beside the truth, about the Hopf boundary."""

from itertools import product

import numpy as np
from matplotlib.figure import Figure
from msgspec.structs import replace

from benchmarks.loop import FIRST_SEED, observe, true_margin
from benchmarks.recordings import CHECKOUT
from streams.virtual import Physiology

COLOURS = {"stable": "#0072b2", "oscillating": "#d55e00"}


def main() -> None:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes, rest = figure.subplots(), Physiology().loop
    delays_s = np.linspace(0.3, 2.8, 100)
    hopf = [rest.gain_ms_per_mmhg() * true_margin(replace(rest, delay_s=d)) for d in delays_s.tolist()]
    axes.fill_between(
        delays_s, hopf, 100, color=COLOURS["oscillating"], alpha=0.1, label="past the Hopf point"
    )
    grid = list(product((0.4, 0.8, 1.2, 1.6, 2.0, 2.5), (4.0, 10.0, 15.0, 22.0, 30.0)))
    axes.plot(*zip(*grid, strict=True), "k+", label="truth")
    points: dict[str, list[tuple[float, float]]] = {regime: [] for regime in COLOURS}
    for seed, (delay_s, gain) in enumerate(grid, 4 * FIRST_SEED):
        found = observe(Physiology(loop=replace(rest.with_gain(gain), delay_s=delay_s)), seed).found
        if found.regime and found.delay_s and found.gain_ms_per_mmhg:
            points[found.regime].append((found.delay_s, found.gain_ms_per_mmhg))
            axes.plot((delay_s, found.delay_s), (gain, found.gain_ms_per_mmhg), "k", linewidth=0.5)
    for regime, colour in COLOURS.items():
        axes.plot(*zip(*points[regime], strict=True), "o", color=colour, ms=5, label=f"estimated: {regime}")
    axes.set(xlabel="delay, s", ylabel="gain, ms/mmHg", xlim=(0.2, 2.8), ylim=(0, 45))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper right")
    figure.savefig(CHECKOUT / "docs" / "img" / "loop-estimates.png", dpi=110)


if __name__ == "__main__":
    main()
