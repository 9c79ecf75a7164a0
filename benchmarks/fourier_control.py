"""Times the self-reacting absorber's updates, and the Fourier-Galerkin optimum.

Run it on an idle machine: python benchmarks/fourier_control.py [WAVE_FILE]
"""

import sys

import blocksim


def main() -> None:
    for method in ("penalty", "exact"):
        diagram = blocksim.load("self_reacting")
        diagram.set("method", method)
        diagram.set("wave_file", sys.argv[1] if sys.argv[1:] else "")
        result = blocksim.simulate(diagram)
        plans = result.statistics["planner"]
        print(
            f"self_reacting, {method}: {1000 * result.run_seconds / plans['solves']:.2f} ms an update, with "
            "the prediction, the tracker and the plant (target: under 10 ms; the paper: 300 ms)\n"
            f"  the plan alone: mean {1000 * plans['mean_solve_seconds']:.2f} ms, "
            f"longest {1000 * plans['max_solve_seconds']:.2f} ms"
        )
    for name in ("galerkin_cylinder", "galerkin_irregular", "galerkin_array"):
        runs = [blocksim.simulate(blocksim.load(name)).statistics["optimum"] for _ in range(3)]
        print(f"{name}: solved in {1000 * min(run['max_solve_seconds'] for run in runs):.1f} ms")


if __name__ == "__main__":
    main()
