"""Times the two-body absorber in an irregular sea, for runs of several lengths.

Run it on an idle machine: python benchmarks/floating_bodies.py
"""

import blocksim


def fastest(minutes: int, radiation: str = "state_space") -> float:
    diagram = blocksim.load("two_body_absorber")
    diagram.set("solver.stop_time", 60 * minutes)
    diagram.set("sea.repeat_period", max(3600, 60 * minutes))
    diagram.set("bodies.radiation", radiation)
    return min(blocksim.simulate(diagram).run_seconds for _ in range(5))


def main() -> None:
    seconds = {minutes: fastest(minutes) for minutes in (15, 30, 60, 120, 240)}
    for minutes, taken in seconds.items():
        print(f"{minutes} minutes of sea: {taken:.4f} s, {1000 * taken / minutes:.3f} ms a minute")
    print(f"30 minutes: {seconds[30]:.4f} s (target: under 0.2 s)")
    print(f"Eight times as long costs {seconds[240] / seconds[30]:.1f} times as much (target: linear, 8)")
    print(f"30 minutes by convolution: {fastest(30, 'convolution'):.3f} s")


if __name__ == "__main__":
    main()
