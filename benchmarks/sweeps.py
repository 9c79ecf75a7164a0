"""Times the thesis's 49 sea states for both of its main controllers, on one worker and on two.

Run it on an idle machine with at least two cores: python benchmarks/sweeps.py [--set NAME=VALUE]...
The times are those of whole commands, with start-up and compiling.
"""

import json
import subprocess
import sys
import time

CONTROLLERS = ("aws_energy_mpc", "aws_tracking_mpc")
COMMAND = (sys.executable, "-c", "import sys; from blocksim.cli.main import main; sys.exit(main())")


def timed_matrix(diagram: str, *flags: str) -> tuple[float, dict]:
    start = time.perf_counter()
    command = [*COMMAND, "yield", diagram, "--seeds=1", "--json", *flags, *sys.argv[1:]]
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    return time.perf_counter() - start, json.loads(output)


def main() -> None:
    # Fills the cache of compiled solvers, which an installation makes only once.
    timed_matrix(CONTROLLERS[0], "--heights=1", "--periods=8", "--jobs=1")
    totals = {1: 0.0, 2: 0.0}
    for diagram in CONTROLLERS:
        matrices = {}
        for jobs in totals:
            seconds, matrices[jobs] = timed_matrix(diagram, f"--jobs={jobs}")
            totals[jobs] += seconds
            print(f"{diagram}, {jobs} worker(s): {seconds:.1f} s", flush=True)
        powers = [power for row in matrices[2]["power"] for power in row if power is not None]
        print(f"  {len(powers)} of 49 runs ended; identical figures: {matrices[1] == matrices[2]}")
        for hit in matrices[2]["exceeded"]["impact_speed"]:
            print(f"  end stop hit at Hs {hit['height']} m, Tz {hit['period']} s: {hit['worst']:.2f} m/s")
    print(f"Both controllers on two workers: {totals[2]:.1f} s (target: under 60 s)")
    print(f"Two workers against one: {totals[1] / totals[2]:.2f} times as fast (target: 1.7)")


if __name__ == "__main__":
    main()
