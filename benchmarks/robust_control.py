"""The figures of docs/wave-energy/real-sensors.md.

    python benchmarks/robust_control.py [aws] [ablation] [states] [extremes] [wavestar] [others] [--jobs N]

With no names it makes them all. The controllers were tuned on seeds 23, 32 and 34, and from 100 up.
The reference records are included where ../shared/data exists.
"""

from __future__ import annotations

import argparse
import functools
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, signal

import blocksim
from blocksim.blocks.wec import energy_yield, power_matrix, read_sea

Settings = dict[str, Any]
DATA = Path(__file__).resolve().parents[2] / "shared/data"
SEAS: dict[str, Settings] = {
    "sea A": {"hs": 2.25, "tz": 8.5, "wave_file": DATA / "aws/sea_a.csv"},
    "sea B": {"hs": 3.25, "tz": 10.5, "wave_file": DATA / "aws/sea_b.csv"},
    "seed 22": {"hs": 2.25, "tz": 8.5, "seed": 22},
    "seed 23": {"hs": 3.25, "tz": 10.5, "seed": 23},
    "seed 31": {"hs": 3.25, "tz": 10.5, "seed": 31},
    "seed 32": {"hs": 3.25, "tz": 10.5, "seed": 32},
    "seed 33": {"hs": 2.25, "tz": 8.5, "seed": 33},
    "seed 34": {"hs": 3.25, "tz": 10.5, "seed": 34},
    "seed 41": {"hs": 3.25, "tz": 10.5, "seed": 41},
}
# Each Wavestar sea's Hm0, Tp and length.
WAVESTAR = {"ss1": (0.0208, 0.988, 125), "ss2": (0.0625, 1.412, 175), "ss3": (0.1042, 1.836, 225)}


def detuned(period: float, losses: float) -> Settings:
    """A floater whose natural period, and whose friction and drag, are these multiples of the model's."""
    scaled = {"friction": 0.1 * losses, "drag_up": 0.2 * losses, "drag_down": 0.4 * losses}
    return {
        f"floater.{key}": value
        for key, value in (scaled | {"tuning_period": f"{period}*tuning_period"}).items()
    }


PLANTS = {"as modelled": {}, "slow, rough": detuned(1.05, 1.5), "quick, smooth": detuned(0.95, 1 / 1.5)}


def example(name: str, settings: Settings) -> blocksim.Diagram:
    diagram = blocksim.load(name)
    for key, value in settings.items():
        diagram.set(key, value)
    return diagram


def timed(diagram: blocksim.Diagram) -> tuple[blocksim.Result, str]:
    """The result, and a line on its speed, with compiling, and on its warnings."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = blocksim.simulate(diagram)
    wall, cpu = (result.time[-1] / spent for spent in (time.perf_counter() - wall, time.process_time() - cpu))
    worst = sum(figures.get("max_solve_seconds", 0) for figures in result.statistics.values())
    speed = f"{cpu:.0f} x real time in CPU, {wall:.0f} x in wall time, worst solves {worst * 1e3:.0f} ms"
    return result, " ".join([speed, *result.warnings])


def seas() -> dict[str, Settings]:
    return {name: sea for name, sea in SEAS.items() if "seed" in sea or sea["wave_file"].exists()}


@functools.cache
def aws_optimum(sea: str, plant: str) -> float:
    return blocksim.optimum(example("aws_damper", SEAS[sea] | PLANTS[plant])).replayed


def aws_line(label: str, sea: str, plant: str, settings: Settings, name: str = "aws_robust") -> None:
    best = aws_optimum(sea, plant)
    result, speed = timed(example(name, SEAS[sea] | PLANTS[plant] | settings))
    share, peak = result.metrics["power"] / best, result.metrics["peak_position"]
    print(f"{sea}, {label}: {share:.1%} of {best / 1e3:.1f} kW, peak {peak:.2f} m; {speed}", flush=True)


def aws(jobs: int) -> None:
    for sea in seas():
        for plant in PLANTS:
            aws_line(plant, sea, plant, {})


def ablation(jobs: int) -> None:
    no_margins = {"controller.parameters": {"reserve": 1e-9, "back_off": 0}}
    for sea in ("seed 22", "seed 23"):
        aws_line("true preview and state", sea, "as modelled", {"controller.knows_end": False}, "aws_nmpc")
        aws_line("no margins", sea, "as modelled", no_margins)


def states(jobs: int) -> None:
    """The thesis's 49 sea states with seeds 1 to 3, and the year that they give at an NDBC site."""
    site = DATA / "ndbc/46042w1996.txt.gz"
    for name, settings in (("aws_energy_mpc", {"qp_solver": "daqp"}), ("aws_robust", {})):
        heights, periods = np.arange(0.75, 4, 0.5), np.arange(5.5, 12)
        matrix = power_matrix(
            example(name, settings), heights=heights, periods=periods, seeds=[1, 2, 3], jobs=jobs
        )
        peaks, impacts = matrix.sweep["peak_position"], matrix.sweep["impact_speed"]
        print(f"{name}: {np.count_nonzero(impacts)} of {impacts.size} runs strike a stop; peak strokes in m")
        print(peaks.max(axis=-1).round(2), "\nkW\n", (matrix.power / 1e3).round(1), flush=True)
        if site.exists():
            year = energy_yield(matrix, read_sea(site, warn=lambda _: None))
            print(f"{year.annual_energy:.0f} MWh a year at {site.name}", *year.warnings, flush=True)


def extremes(jobs: int) -> None:
    """The heaviest state: the seeds from 100 to 139 with the largest forces, and wrong models."""
    heaviest = {"hs": 3.75, "tz": 11.5}
    runs = [({"seed": seed, "stop_time": 290}, "as modelled") for seed in (105, 134, 136)]
    plants = PLANTS | {"slow, smooth": detuned(1.05, 1 / 1.5)}
    runs += [({"seed": 3}, plant) for plant in list(plants)[1:]]
    for settings, plant in runs:
        metrics = blocksim.simulate(example("aws_robust", heaviest | settings | plants[plant])).metrics
        peak, impact = metrics["peak_position"], metrics["impact_speed"]
        print(f"seed {settings['seed']}, {plant}: peak {peak:.2f} m, impact {impact:.2f} m/s", flush=True)


def wavestar_optimum(diagram: blocksim.Diagram, result: blocksim.Result) -> float:
    """The mean electrical power from 25 s under the best held commands for the whole record: a local optimum.

    The arm is linear, so its motion is a convolution, and L-BFGS-B is far quicker here than `optimum`.
    """
    arm, parts, step = diagram.block("arm", diagram.scope()), 5, 0.01
    times = step * np.arange(round(result.time[-1] / step) + 1)
    system = arm.A, np.reshape(arm.B, (-1, 1)), arm.C[:1], 0
    free = np.diff(signal.lsim(system, np.interp(times, result.time, result["moment.out"]), times)[1]) / step
    pulse = np.diff(np.diff(signal.step(system, T=times[:2000])[1]), prepend=0) / step
    size = np.sqrt(np.mean(result["take_off.force"] ** 2))

    def loss(plan: np.ndarray, width: float) -> tuple[float, np.ndarray]:
        moment = size * np.repeat(plan, parts)
        rate = free + signal.oaconvolve(moment, pulse)[: len(free)]
        supplied = moment * rate / result.metrics["power"]
        magnitude, mean, half = np.hypot(supplied, width), (1 / 0.7 + 0.7) / 2, (1 / 0.7 - 0.7) / 2
        slope = (mean + half * supplied / magnitude) / result.metrics["power"]
        gradient = slope * rate + signal.oaconvolve((slope * moment)[::-1], pulse)[: len(free)][::-1]
        costs[:] = mean * supplied + half * magnitude
        return costs.sum(), size * gradient.reshape(-1, parts).sum(axis=1)

    plan, costs, bounds = (
        np.zeros(len(free) // parts),
        np.zeros(len(free)),
        optimize.Bounds(-12 / size, 12 / size),
    )
    for width in (1, 0.2, 0.04, 0.008):
        plan = optimize.minimize(
            loss, plan, (width,), "L-BFGS-B", True, bounds=bounds, options={"maxiter": 250}
        ).x
    loss(plan, 1e-12)
    return -costs[times[:-1] >= 25].mean() * result.metrics["power"]


def wavestar(jobs: int) -> None:
    for name, (hm0, tp, stop_time) in WAVESTAR.items():
        cases: dict[str, Settings] = {"gamma 3.3, seed 1": {"hm0": hm0, "gamma": 3.3}}
        if (path := DATA / f"wavestar/{name}.csv").exists():
            reference = json.loads((path.parent / "expected.json").read_bytes())[name]["optimum"]
            cases[f"record, whose reference optimum is {reference} W"] = {"moment_file": path}
        for label, settings in cases.items():
            diagram = example("wavestar_mpc", {"tp": tp, "stop_time": stop_time} | settings)
            result, speed = timed(diagram)
            power, score, best = (
                result.metrics["power"],
                result.metrics["score"],
                wavestar_optimum(diagram, result),
            )
            print(f"{name}, {label}: {power:.4g} of {best:.4g} W, score {score:.4g}; {speed}", flush=True)


def others(jobs: int) -> None:
    for name in ("flap_mpc", "crane_mpc"):
        for settings in ({}, {"controller.parameters": {"back_off": 0}}):
            print(name, settings, blocksim.simulate(example(name, settings)).metrics, flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (aws, ablation, states, extremes, wavestar, others)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--jobs", type=int, default=1, help="processes for the 49 sea states")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {', '.join(sorted(unknown))}. Choose from {', '.join(parts)}.")
    for name in options.parts or parts:
        parts[name](options.jobs)


if __name__ == "__main__":
    main()
