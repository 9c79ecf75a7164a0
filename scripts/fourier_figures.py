"""Prints the figures of docs/control/fourier-galerkin.md and docs/control/self-reacting.md.

It also draws their plots.

Usage: python scripts/fourier_figures.py WAVE_FILE, where that is the Waverider record that the page names.
"""

import sys

import numpy as np
from hydro_validation import IMAGES, example
from matplotlib.figure import Figure

import blocksim


def run(name: str, **settings: object) -> blocksim.Result:
    result = blocksim.simulate(example(name, settings))
    print(name, settings, ", ".join(f"{key} {value:.5g}" for key, value in result.metrics.items()))
    return result


def galerkin(figure: Figure) -> None:
    stroke, force = figure.subplots(1, 2)
    for limit in (np.inf, 2e6, 1.5e6, 1.25e6, 1e6):
        result = run("galerkin_cylinder", force_limit=limit)
        last, label = result.time >= 600, f"{limit / 1e6:g} MN" if limit < np.inf else "No force limit"
        stroke.plot(result.time[last], result["take_off.stroke"][last], linewidth=1, label=label)
        force.plot(result.time[last], result["take_off.applied"][last] / 1e6, linewidth=1)
    stroke.set(xlabel="Time, s", ylabel="Stroke, m")
    force.set(xlabel="Time, s", ylabel="Force, MN")
    stroke.legend(fontsize=8)
    run("galerkin_irregular", force_limit=np.inf, stroke_limit=np.inf)
    peak = run("galerkin_irregular", force_limit=np.inf).metrics["peak_force"]
    run("galerkin_irregular", force_limit=round(peak / 2))
    for prune in (0, 0.001, 0.01):
        print("  frequencies:", run("galerkin_irregular", prune=prune).statistics["optimum"]["frequencies"])
    run("galerkin_array")
    run("galerkin_array", force_limit=np.inf)


def self_reacting(figure: Figure) -> None:
    whole, close = figure.subplots(1, 2, width_ratios=(3, 2))
    for method in ("exact", "penalty"):
        result = run("self_reacting", wave_file=sys.argv[1], method=method)
        for axis in (whole, close):
            axis.plot(result.time, result["take_off.stroke"], linewidth=0.8, label=method)
    for axis in (whole, close):
        axis.axhspan(-0.1, 0.1, color="0.92")
        axis.set(xlabel="Time, s", ylabel="Stroke, m")
    close.set(xlim=(95, 150), ylim=(-0.2, 0.2))
    whole.legend()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for name, draw in (("fourier-galerkin", galerkin), ("self-reacting", self_reacting)):
        figure = Figure(figsize=(12, 3.4), layout="constrained")
        draw(figure)
        figure.savefig(IMAGES / f"{name}.png", dpi=85)
