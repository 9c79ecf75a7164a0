"""Repeated work beside its yardstick: the runs of a sweep, and the steps of a co-simulation.

    python benchmarks/peers/repeated.py [--quick] [--write]

Each pair is timed in turns, in CPU time, and the best of each counts. The gain of two cores is in wall time,
so it needs an idle machine.
"""

from __future__ import annotations

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg, stats
from tables import publish, table

import blocksim

Row = tuple[str, float, str]
"""The work, what was measured, and its unit."""

ROUNDS, RUNS, STEPS = 5, 1000, 5000
STEP = 0.01


def best(*works: Callable[[], float]) -> list[float]:
    """Each work returns its own time."""
    return np.min([[work() for work in works] for _ in range(ROUNDS)], axis=0).tolist()


def timed(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    started = clock()
    work()
    return clock() - started


def journalled(vary: dict[str, Any], jobs: int, **options: Any) -> blocksim.Sweep:
    with tempfile.TemporaryDirectory() as folder:
        return blocksim.sweep(
            blocksim.load("dc_motor"), vary, jobs=jobs, out=Path(folder, "a.csv"), **options
        )


def sweep_rows(name: str) -> list[Row]:
    """A bare run is `advance` alone, at the same values. The sweep pays for its start and its files too."""
    diagram = blocksim.load("dc_motor")
    values = diagram.parameters[name] * np.linspace(0.8, 1.25, RUNS)
    simulation, swept = blocksim.Simulation(diagram), journalled({name: values}, 1)

    def bare() -> float:
        seconds = []
        for run in swept.runs[:: RUNS // 50]:
            diagram.set(name, run.parameters[name])
            simulation.restart(diagram)
            seconds.append(timed(simulation.advance))
            if simulation.result().metrics != run.metrics:
                sys.exit(f"The sweep over {name} disagrees with a single run.")
        return float(np.mean(seconds))

    ours, yardstick = best(lambda: timed(lambda: journalled({name: values}, 1)) / RUNS, bare)
    work = f"A run in a sweep of dc_motor over `{name}`, over a bare run of {1e6 * yardstick:.0f} µs"
    return [(work, ours / yardstick, "times")]


def thread_rows() -> list[Row]:
    vary = {"kp": np.linspace(0.3, 0.5, 4 * RUNS)}
    if not np.array_equal(*(journalled(vary, jobs)["top_speed"] for jobs in (1, 2))):
        sys.exit("Two jobs disagree with one.")
    one, two = best(
        lambda: timed(lambda: journalled(vary, 1), time.perf_counter),
        lambda: timed(lambda: journalled(vary, 2), time.perf_counter),
    )
    return [
        (f"A sweep of {4 * RUNS:,} such runs, two jobs over one", one / two, "times as fast"),
        ("The share of its CPU time that holds the GIL", 100 * share_in_python(vary), "%"),
    ]


def share_in_python(vary: dict[str, Any]) -> float:
    """All but the kernel's time, which is found by wrapping it."""
    from blocksim.runtime.loader import kernel

    advance, in_kernel = kernel().advance, []

    def watched(address: int) -> int:
        started = time.thread_time()
        status = advance(address)
        in_kernel.append(time.thread_time() - started)
        return status

    kernel().advance = watched  # type: ignore[assignment]
    try:
        whole = timed(lambda: journalled(vary, 2))
    finally:
        kernel().advance = advance
    return 1 - sum(in_kernel) / whole


def monte_carlo_rows() -> list[Row]:
    """The growth of the resident memory from the 20,000th run to the last, as Linux counts it."""
    sizes = []

    def note(done: int, total: int) -> None:
        if done in (20_000, total):
            sizes.append(int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6)

    draws = {"kp": stats.norm(0.4, 0.02), "inertia": stats.uniform(0.0008, 0.0004)}
    seconds = timed(lambda: journalled(draws, 2, samples=100_000, progress=note), time.perf_counter)
    return [
        ("100,000 Monte Carlo runs of dc_motor, on two jobs", seconds, "s"),
        ("Memory gained by their last 80,000", sizes[1] - sizes[0], "MB"),
    ]


def plant(inputs: int, is_sampled: bool) -> blocksim.Diagram:
    """A mass on a spring and a damper, pushed by the sum of the inputs."""
    diagram = blocksim.Diagram(parameters={"force": np.zeros(inputs).squeeze()}, solver={"stop_time": 1e4})
    diagram.add("push", "Constant", value="force")
    diagram.add("mass", "StateSpace", A=[[0, 1], [-1, -0.5]], B=[[0] * inputs, [1] * inputs], C=np.eye(2))
    if is_sampled:
        diagram.connect("push", diagram.add("hold", "ZeroOrderHold", sample_time=STEP))
    diagram.connect("hold" if is_sampled else "push", "mass")
    return diagram


def loop_rows(case: str, name: str, inputs: int = 1, is_sampled: bool = False) -> list[Row]:
    forces = np.random.default_rng(0).normal(size=(STEPS, inputs))
    actions = list(forces) if inputs > 1 else forces.ravel().tolist()
    held = linalg.expm(STEP * np.array([[0, 1, 0], [-1, -0.5, 1], [0, 0, 0]]))
    simulation, exact = blocksim.Simulation(plant(inputs, is_sampled)), np.zeros(3)
    start = simulation.snapshot()
    for force in forces.sum(axis=1):
        last = (held @ exact)[:2]
        exact = np.r_[last, force]

    def ours() -> float:
        started = time.process_time()
        simulation.restore(start)
        for index, action in enumerate(actions, 1):
            simulation.advance(index * STEP)
            state = simulation.read("mass")
            simulation.set(name, action)
        seconds = time.process_time() - started
        if not np.allclose(state, last, rtol=0, atol=1e-6):
            sys.exit(f"The co-simulation with {case} disagrees with the matrix exponential.")
        return seconds

    def yardstick() -> float:
        M, x, started = np.eye(2), np.ones(2), time.process_time()
        for _ in actions:
            M @ x + x * 0.5
        return time.process_time() - started

    loop, product = best(ours, yardstick)
    work = f"One `advance`, `read` and `set` of {case}, {1e6 * loop / STEPS:.1f} µs, over `M @ x + x * 0.5`"
    return [(work, loop / product, "times")]


def snapshot_rows() -> list[Row]:
    simulation = blocksim.Simulation(blocksim.load("dc_motor"))
    simulation.advance(1)
    snapshot, count = simulation.snapshot(), 200
    taking, restoring = best(
        lambda: timed(lambda: [simulation.snapshot() for _ in range(count)]),
        lambda: timed(lambda: [simulation.restore(snapshot) for _ in range(count)]),
    )
    return [
        ("Taking a snapshot of dc_motor", 1e6 * taking / count, "µs"),
        ("Restoring it", 1e6 * restoring / count, "µs"),
    ]


def rows(is_long: bool = True) -> list[Row]:
    found = [*sweep_rows("kp"), *sweep_rows("inertia")]
    found += [*thread_rows(), *monte_carlo_rows()] if is_long else []
    found += loop_rows("a block's number", "push.value")
    found += loop_rows("a diagram's number", "force")
    found += loop_rows("a diagram's vector", "force", inputs=2)
    found += loop_rows("a number at a sample hit", "push.value", is_sampled=True)
    return found + snapshot_rows()


if __name__ == "__main__":
    publish(__file__, table(("Work", "Measured", ""), list(rows(is_long="--quick" not in sys.argv))))
