"""The hybrid MPC's time on the full horizon, and its fast method's gap to the exact one on short horizons."""

from __future__ import annotations

from typing import Any

import numpy as np

import blocksim
from blocksim.blocks.control.predictive.hybrid_mpc import HybridMPC
from blocksim.blocks.control.predictive.planning import supplied_power
from blocksim.blocks.control.predictive.prediction import Prediction
from blocksim.blocks.control.predictive.semi_active import SemiActivePlanner

GAPS: list[float] = []


@blocksim.register
class ComparedMPC(HybridMPC):
    """Also solves each sample both ways, and notes the share of the energy that the search misses."""

    def start(self, run: Any) -> Any:
        step, prediction = super().start(run), Prediction(self.plant, self.sample_time, self.steps)
        dampings = np.array([[self.min_damping, self.max_damping]])
        planner = SemiActivePlanner(prediction, supplied_power(prediction), self.limits, dampings)

        def compare(t: float, u: Any) -> Any:
            known = prediction.pack(u.state, np.zeros(1), u.preview)
            fast, exact = planner.fast(known), planner.exact(known)
            assert fast is not None and exact is not None, planner.status
            GAPS.append(1 - planner.cost(known, fast) / planner.cost(known, exact))
            return step(t, u)

        return compare


def run(steps: int, method: str = "fast", block: str = "HybridMPC") -> blocksim.Result:
    diagram = blocksim.load("two_body_hybrid_mpc")
    diagram.set("steps", steps)
    diagram.set("method", method)
    diagram.graph.nodes["controller"]["type"] = block
    return blocksim.simulate(diagram)


def main() -> None:
    result = run(100)
    print(
        f"100 steps: {result.metrics['power']:.1f} W in {result.compile_seconds + result.run_seconds:.2f} s"
    )
    for steps in (5, 10, 20, 30):
        GAPS.clear()
        run(steps, block="ComparedMPC")
        print(f"{steps:3} steps: gap {np.mean(GAPS):.3%} on average, {max(GAPS):.3%} at most", end="")
        for method in ("fast", "exact"):
            result = run(steps, method)
            seconds = result.statistics["controller"]["mean_solve_seconds"]
            print(f"; {method} {result.metrics['power']:.1f} W, {1e3 * seconds:.2f} ms a solve", end="")
        print()


if __name__ == "__main__":
    main()
