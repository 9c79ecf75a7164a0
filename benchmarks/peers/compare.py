"""Measures blocksim beside its peers, checks that the answers agree, and prints the tables in Markdown.

`--write` puts them into docs/performance.md. It needs gcc and the extra `benchmarks`.
"""

from __future__ import annotations

import importlib.metadata
import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import adaptive
import problems
from tables import Row, publish, table
from tools import TOOLS, by_blocksim, timed

import blocksim
from blocksim.compiler.emit.jit import machine_code

CHECKED_STEPS = 50


def compile_seconds(diagram: blocksim.Diagram) -> float:
    machine_code.cache_clear()
    return timed(lambda: blocksim.Simulation(diagram))[1]


def fixed_step(make: Callable[[], blocksim.Diagram], longest: int) -> dict[str, float]:
    """Microseconds a step, the best of three runs of about a second."""
    found, truth = {}, None
    for name, tool in TOOLS.items():
        run = tool(make())
        value, seconds = run(CHECKED_STEPS)
        truth = value if truth is None else truth
        # SciPy and bdsim have no RK4, and take the same steps with RK45.
        if abs(value - truth) > (1e-6 if name in ("SciPy", "bdsim") else 1e-10):
            raise SystemExit(f"{name} gives {value}, and C gives {truth}")
        steps = CHECKED_STEPS
        while seconds < 0.5 and steps < longest:
            steps = min(4 * steps, longest)
            seconds = run(steps)[1]
        found[name] = 1e6 * min(seconds, run(steps)[1], run(steps)[1]) / steps
    return found


def fixed_step_table() -> str:
    # The chain stops before its motion decays into subnormal numbers, which are slow for every tool.
    small, large = fixed_step(problems.van_der_pol, 10**7), fixed_step(problems.chain, 400_000)
    rows = [
        (n, small[n], small[n] / small["blocksim"], large[n], large[n] / large["blocksim"]) for n in TOOLS
    ]
    return table(
        ("µs a step", "Van der Pol, 7 blocks", "over blocksim", "Chain, 700 blocks", "over blocksim"), rows
    )


def to_accuracy(run: Callable[[float], tuple[float, float]], truth: float) -> tuple[float, float]:
    """The error and the milliseconds at the loosest tolerance that is right to 1e-6."""
    for exponent in range(2, 13):
        error = abs(run(10.0**-exponent)[0] - truth)
        if error < 1e-6:
            return error, 1e3 * min(run(10.0**-exponent)[1] for _ in range(5))
    raise SystemExit(f"{run} never comes within 1e-6; it is {error} off")


def adaptive_table() -> str:
    rows = []
    for title, name in (("Bouncing ball", "ball"), ("Robertson", "kinetics"), ("Multirate PI loops", "loop")):
        make, truth = getattr(problems, name), getattr(problems, f"{name}_answer")()

        def ours(tolerance: float, make: Any = make) -> tuple[float, float]:
            result = blocksim.simulate(make(tolerance))
            return result["x0"][-1], result.run_seconds

        (error, mine), (peer_error, peer) = (
            to_accuracy(ours, truth),
            to_accuracy(getattr(adaptive, name), truth),
        )
        rows.append(
            (
                title,
                mine,
                f"{error:.0e}",
                peer,
                f"{peer_error:.0e}",
                peer / mine,
                1e3 * compile_seconds(make(1e-6)),
            )
        )
    return table(
        ("", "blocksim, ms", "error", "PathSim, ms", "error", "ratio", "blocksim's compile, ms"), rows
    )


def command_seconds(*words: str) -> float:
    command = [shutil.which("blocksim", path=Path(sys.executable).parent) or "blocksim", *words]
    return timed(lambda: subprocess.run(command, check=True, capture_output=True))[1]


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def growth_over(work: Callable[[], Any]) -> float:
    before = resident_megabytes()
    work()
    return resident_megabytes() - before


def many_compiles(count: int) -> None:
    diagram = blocksim.load("dc_motor")
    for _ in range(count):
        machine_code.cache_clear()
        blocksim.simulate(diagram)


def own_figures() -> Iterator[Row]:
    small, large = (min(compile_seconds(problems.chain(masses)) for _ in range(3)) for masses in (100, 1000))
    yield "Compiling the chain, 700 blocks", small, "s"
    yield "Compiling 7,000 blocks, over 700", large / small, "times"
    runs = [
        (by_blocksim(problems.chain(masses)), steps) for masses, steps in ((100, 1), (1000, 1), (100, 10))
    ]
    short, wide, long = map(min, zip(*([run(20_000 * steps)[1] for run, steps in runs] for _ in range(5))))
    yield "Running 7,000 blocks for 20,000 steps, over 700", wide / short, "times"
    yield "Both together", (large + wide) / (small + short), "times"
    yield "Running ten times as long", long / short, "times"
    yield (
        "Memory gained by 100 million unlogged steps",
        growth_over(lambda: by_blocksim(problems.van_der_pol())(10**8)),
        "MB",
    )
    many_compiles(50)
    yield "Memory gained by 1,000 compiles", growth_over(lambda: many_compiles(1000)), "MB"
    for solver in ("osqp", "daqp"):
        diagram = blocksim.load("aws_energy_mpc")
        diagram.set("qp_solver", solver)
        speed = 420 / min(blocksim.simulate(diagram).run_seconds for _ in range(3))
        yield f"aws_energy_mpc, 420 s, on {solver.upper()}", speed, "times real time"
    yield "`blocksim --help`", min(command_seconds("--help") for _ in range(5)), "s"
    yield (
        "`blocksim run dc_motor`, the whole process",
        min(command_seconds("run", "dc_motor") for _ in range(5)),
        "s",
    )


def main() -> None:
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    versions = ", ".join(
        f"{name} {importlib.metadata.version(name)}" for name in ("jaxonomy", "scipy", "pathsim", "bdsim")
    )
    parts = [f"{processor[0]}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}."]
    for measure in (
        lambda: table(("Work", "Measured", ""), list(own_figures())),
        adaptive_table,
        fixed_step_table,
    ):
        parts.insert(1, measure())
    publish(__file__, *parts)


if __name__ == "__main__":
    main()
