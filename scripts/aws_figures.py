"""Prints the figures of docs/wave-energy/aws.md and draws its chirps.

Give it the folder of the reference seas.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import blocksim

SEEDS = range(1, 9)


def example(name: str, settings: dict[str, Any]) -> blocksim.Diagram:
    diagram = blocksim.load(name)
    if "qp_solver" in diagram.parameters:
        diagram.set("qp_solver", "daqp")
    for key, value in settings.items():
        diagram.set(key, value)
    return diagram


def metrics(name: str, settings: dict[str, Any]) -> dict[str, float]:
    return blocksim.simulate(example(name, settings)).metrics


def mean_kilowatts(name: str, settings: dict[str, Any]) -> float:
    return float(np.mean([metrics(name, settings | {"seed": seed})["power"] for seed in SEEDS])) / 1e3


def reference_seas(folder: Path) -> None:
    for sea, hs, tz in (("sea_a", 2.25, 8.5), ("sea_b", 3.25, 10.5)):
        state = {"wave_file": folder / f"{sea}.csv", "hs": hs, "tz": tz}
        for name in (
            "damper",
            "tracking_mpc",
            "switching",
            "two_step",
            "energy_mpc",
            "measured",
            "sensorless",
        ):
            whole, late = (metrics(f"aws_{name}", state | {"settle_time": start}) for start in (0, 200))
            print(f"{sea} {name}: {whole['power'] / 1e3:.1f} kW, {whole['peak_position']:.2f} m", end="")
            print(f"; from 200 s {late['power'] / 1e3:.1f} kW")
        print(sea, {key: round(value / 1e3, 3) for key, value in metrics("aws_breakdown", state).items()})


STUDIES: list[tuple[str, dict[str, Any], list[dict[str, Any]]]] = [
    ("aws_energy_mpc", {}, [{"controller.input_loss": loss} for loss in (5e-7, 0.625e-7, 0)]),
    ("aws_energy_mpc", {}, [{"floater.radiation": "memory"}, {"controller.speed_loss": 20e3 / 2.2}]),
    ("aws_energy_mpc", {"tz": 9.5}, [{"tide": 3}]),
    ("aws_energy_mpc", {"hs": 2.75, "tz": 10.5}, [{"floater.depth_gain": 0.25}]),
    ("aws_energy_mpc", {"hs": 3.75, "tz": 11.5}, [{"tuning_period": 8}]),
    ("aws_sensorless", {}, [{"model.stiffness": "affine"}]),
    (
        "aws_imperfect",
        {"acceleration_noise": 0},
        [{"acceleration_noise": noise} for noise in (0.1, 0.2, 0.4)],
    ),
    (
        "aws_imperfect",
        {"velocity_noise": 0, "use_observer": 0},
        [{"velocity_noise": 0.2}, {"velocity_noise": 0.4}, {"use_observer": 1}],
    ),
]


def studies() -> None:
    for name, base, changes in STUDIES:
        before = mean_kilowatts(name, base)
        for change in changes:
            after = mean_kilowatts(name, base | change)
            print(f"{name} {base} {change}: {before:.1f} -> {after:.1f} kW ({after / before - 1:+.1%})")
    for settings in ({"hs": 3.75}, {"hs": 2.75, "tz": 9.5}, {"hs": 2.75, "tz": 9.5, "reference_divisor": 4}):
        found = {
            name: round(mean_kilowatts(f"aws_{name}", settings), 1)
            for name in ("tracking_mpc", "switching", "two_step")
        }
        print(settings, found)
    for period in (13, 8):
        high = {"hs": 3.75, "tz": 11.5, "tuning_period": period}
        print(
            high,
            "peak",
            max(metrics("aws_energy_mpc", high | {"seed": seed})["peak_position"] for seed in SEEDS),
        )


def chirps(path: Path) -> None:
    closed = blocksim.simulate(example("aws_chirp", {}))
    free = example(
        "aws_chirp", {"amplitude": 1e5, "start_omega": 0.34, "end_omega": 2, "controller.input_limit": 0}
    )
    mass = 7.55e5
    free.add("linear", "TransferFunction", denominator=[mass, "model_damping", mass * 0.5**2])
    free.connect("excitation", "linear")
    opened = blocksim.simulate(free, ["linear"])
    figure = Figure(figsize=(9, 6), layout="constrained")
    top, middle, bottom = figure.subplots(3)
    omega = 0.34 + 1.66 * opened.time / 420
    top.plot(omega, opened["linear"], label="linear model", linewidth=0.9)
    top.plot(omega, opened["floater.position"], label="nonlinear model", linewidth=0.9)
    top.set(title="Open loop, 0.1 MN", ylabel="position (m)")
    top.legend()
    omega = 0.25 + 0.75 * closed.time / 420
    middle.plot(omega, closed["floater.position"], linewidth=0.9)
    middle.set(title="Energy MPC, 0.5 MN", ylabel="position (m)")
    bottom.plot(omega, np.cumsum(closed["generator.power"]) * 0.1 / 1e6)
    bottom.set(xlabel="frequency of the chirp (rad/s)", ylabel="energy (MJ)")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    chirps(Path(__file__).parent.parent / "docs/images/aws-chirp.png")
    reference_seas(Path(sys.argv[1]))
    studies()
