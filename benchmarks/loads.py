"""What a percentile and a damage-equivalent load cost in a long run: python benchmarks/loads.py [SECONDS]."""

import sys
import time
import tracemalloc

import blocksim

METRICS = {
    "rms": {"stat": "rms"},
    "percentile": {"stat": "percentile", "percent": 98, "magnitude": True},
    "del": {"stat": "del", "exponent": 4},
}


def main(stop_time: float) -> None:
    for name, metric in METRICS.items():
        diagram = blocksim.Diagram(solver={"stop_time": stop_time, "output_step": stop_time})
        diagram.add("sea", "Expression", inputs=[], expression="sin(0.6*t) + sin(0.83*t) + sin(1.37*t)")
        diagram.connect("sea", diagram.add("body", "TransferFunction", denominator=[1, 0.3, 1]))
        diagram.metrics[name] = {"signal": "body"} | metric
        run = blocksim.Simulation(diagram)
        started = time.process_time()
        run.advance()
        value, seconds = run.result().metrics[name], time.process_time() - started
        # Tracing slows Python down, so the memory is measured in a run of its own.
        tracemalloc.start()
        run.restart()
        run.advance()
        run.result()
        print(f"{name:10} {value:.7f} {seconds:6.2f} s {tracemalloc.get_traced_memory()[1] / 1e6:5.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 10800)
