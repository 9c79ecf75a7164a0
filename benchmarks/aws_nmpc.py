"""How near the Archimedes Wave Swing's controllers come to the optimum, and how fast they run.

The two reference seas are included where ../shared/data/aws exists.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import blocksim
from blocksim import optimum

RECORDS = Path(__file__).resolve().parents[2] / "shared/data/aws"
SEAS: list[dict[str, Any]] = [
    {"hs": 2.25, "tz": 8.5, "wave_file": RECORDS / "sea_a.csv"},
    {"hs": 3.25, "tz": 10.5, "wave_file": RECORDS / "sea_b.csv"},
    {"hs": 1.25, "tz": 7.5, "seed": 21},
    {"hs": 1.75, "tz": 12.5, "seed": 22},
    {"hs": 2.75, "tz": 6.5, "seed": 23},
    {"hs": 3.75, "tz": 8.5, "seed": 24},
    {"hs": 4.25, "tz": 10.5, "seed": 25},
]
CONTROLLERS = [
    ("aws_energy_mpc", "power", {}),
    ("aws_nmpc", "power", {}),
    ("aws_nmpc", "power", {"controller.knows_end": False}),
    ("aws_sensorless", "late_power", {}),
    ("aws_best_sensorless", "late_power", {}),
]


def example(name: str, settings: dict[str, Any]) -> blocksim.Diagram:
    diagram = blocksim.load(name)
    for key, value in settings.items():
        diagram.set(key, value)
    diagram.metrics["late_power"] = {"signal": "generator.power", "stat": "mean", "from": 200}
    return diagram


def main() -> None:
    for sea in (sea for sea in SEAS if "seed" in sea or sea["wave_file"].exists()):
        found = optimum(example("aws_damper", sea))
        best = found.result.metrics
        print(
            f"Hs {sea['hs']} m, Tz {sea['tz']} s, {sea.get('seed') or sea['wave_file'].name}: optimum "
            f"{found.planned / 1e3:.1f} kW planned, {found.replayed / 1e3:.1f} kW replayed, "
            f"{best['late_power'] / 1e3:.1f} kW from 200 s, peak {best['peak_position']:.2f} m, "
            f"found in {found.seconds:.1f} s"
        )
        for name, metric, settings in CONTROLLERS:
            result = blocksim.simulate(example(name, sea | settings))
            print(
                f"  {' '.join([name, *(f'{key}={value}' for key, value in settings.items())]):37}"
                f"{metric:>11} {result.metrics[metric] / best[metric]:6.1%}"
                f"  peak {result.metrics['peak_position']:.2f} m"
                f"  {result.time[-1] / (result.compile_seconds + result.run_seconds):5.0f} x real time"
                f"  {result.statistics['controller']['failures']} failed solves",
                flush=True,
            )


if __name__ == "__main__":
    main()
