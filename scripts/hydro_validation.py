"""Compares blocksim with WEC-Sim and the IEA OES benchmark: python scripts/hydro_validation.py DATA

It prints the figures of docs/validation.md and draws its plots. DATA is the folder of public files that the
page lists. The tests call the same cases.
"""

import sys
from pathlib import Path

import numpy as np

import blocksim
from blocksim.blocks.wec.hydro.readers.formats import read_hydro

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"
RM3, SPHERE = "bem/rm3/wamit/rm3.out", "bem/sphere/wamit_controls/sphere.out"
RM3_MASSES, RM3_DAMPING = [725_833, 886_687], 1.2e6
# Period: the damper, and InWave-HOTINT's motion per metre of wave.
OES_RESPONSES = {3: (398_736, 0.0776), 4.4: (90_081, 0.9379), 6: (322_292, 0.7163), 10: (932_118, 0.6976)}
# WEC-Sim's control examples: the block, its settings, the wave's height and period, and the power.
CONTROLS = {
    "Damper": ("Damper", {"damping": 883_450}, 2.5, 9.6664, 141.6e3),
    "Spring and damper": ("SpringDamper", {"stiffness": -573_350, "damping": 49_181}, 2.5, 9.6664, 1340e3),
    "Latching": ("Latching", {"duration": 2.4, "damping": 49_181, "brake": 37_308_296}, 2.5, 9.6664, 940e3),
    "Declutching": ("Declutching", {"duration": 0.8, "damping": 232_020}, 1, 3.5, 5.75e3),
    "The same damper alone": ("Damper", {"damping": 232_020}, 1, 3.5, 4.55e3),
}
OSWEC = {
    "mass": 127_000,
    "inertia": 1.85e6,
    "centre_depth": 3.9,
    "hinge_depth": 8.9,
    "displaced_volume": 297.376,
    "damping": 0,
}
# Period: WEC-Sim's pitch in rad per metre of wave.
OSWEC_RESPONSES = {4: 0.0964, 6: 0.1793, 8: 0.2847, 10: 0.4180, 12: 0.6079, 14: 0.9251, 16: 1.594}


def example(name: str, settings: dict) -> blocksim.Diagram:
    diagram = blocksim.load(name)
    for key, value in settings.items():
        diagram.set(key, value)
    return diagram


def amplitudes(result: blocksim.Result, signal: str, period: float) -> np.ndarray:
    """Of the sine that best fits each element over the last five periods."""
    late = result.time >= result.time[-1] - 5 * period
    phase = 2 * np.pi / period * result.time[late]
    waves = np.column_stack([np.cos(phase), np.sin(phase), np.ones_like(phase)])
    return np.hypot(*np.linalg.lstsq(waves, result[signal][late])[0][:2])


def rm3_diagram(data: Path, coupled: bool, radiation: str) -> blocksim.Diagram:
    wave = {"sea.spectrum": "regular", "wave_height": 2.5, "wave_period": 8, "sea.ramp": 100}
    body = {"bodies.mass": RM3_MASSES, "bodies.coupled": coupled, "bodies.radiation": radiation}
    run = {
        "hydro_file": data / RM3,
        "damping": RM3_DAMPING,
        "solver.stop_time": 400,
        "solver.output_step": 0.1,
    }
    diagram = example("two_body_absorber", wave | body | run)
    diagram.metrics["power"]["from"] = 320
    diagram.log.append("bodies.position")
    return diagram


def rm3_figures(result: blocksim.Result) -> list[float]:
    """The amplitudes of the float, the spar and the stroke, and the power."""
    strokes = amplitudes(result, "take_off.stroke", 8)
    return [*amplitudes(result, "bodies.position", 8), strokes, result.metrics["power"]]


def rm3_frequency_domain(data: Path, coupled: bool) -> list[float]:
    hydro, omega = read_hydro(data / RM3, "heave"), 2 * np.pi / 8
    added_mass, damping = (hydro if coupled else hydro.uncoupled()).radiation(omega)
    damping = damping + RM3_DAMPING * np.array([[1, -1], [-1, 1]])
    dynamic = hydro.stiffness - omega**2 * (np.diag(RM3_MASSES) + added_mass) + 1j * omega * damping
    motion = np.linalg.solve(dynamic, 1.25 * hydro.force(omega))
    stroke = abs(motion[0] - motion[1])
    return [*np.abs(motion), stroke, RM3_DAMPING * (omega * stroke) ** 2 / 2]


def released(diagram: blocksim.Diagram, body: str, start: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """The time, and the first body's position, in still water and with no take-off."""
    calm = {"wave_height": 0, "damping": 0, "solver.stop_time": 40, "solver.output_step": 0.01}
    for key, value in (calm | {f"{body}.initial_position": start}).items():
        diagram.set(key, value)
    diagram.metrics, diagram.log = {}, [f"{body}.position"]
    result = blocksim.simulate(diagram)
    return result.time, result[f"{body}.position"].reshape(len(result.time), -1)[:, 0]


def sphere_decay(data: Path, radiation: str) -> tuple[np.ndarray, np.ndarray]:
    settings = {"hydro_file": data / SPHERE, "buoy.radiation": radiation, "buoy.memory_step": 0.05}
    return released(example("heave_buoy", settings), "buoy", [1])


def exact_sphere_decay(data: Path, time: np.ndarray) -> np.ndarray:
    """The same from the coefficients alone, by inverting the motion's Fourier transform."""
    hydro, step = read_hydro(data / SPHERE, "heave"), 0.002
    omega = np.arange(step / 2, 20, step)
    added_mass, damping = (values[:, 0, 0] for values in hydro.radiation(omega))
    stiffness = hydro.stiffness[0, 0]
    response = stiffness / (stiffness - omega**2 * (261_800 + added_mass) + 1j * omega * damping)
    return 2 / np.pi * step * np.cos(np.outer(time, omega)) @ ((1 - response) / (1j * omega)).real


def rm3_decay(data: Path) -> tuple[np.ndarray, np.ndarray]:
    return released(rm3_diagram(data, False, "state_space"), "bodies", [0.1, 0])


def first_swing(time: np.ndarray, position: np.ndarray) -> list[float]:
    """The first trough and its time, and the next crest and its time."""
    trough = np.argmin(position)
    crest = trough + np.argmax(position[trough:])
    return [position[trough], time[trough], position[crest], time[crest]]


def sphere_response(data: Path, period: float) -> float:
    settings = {"hydro_file": data / SPHERE, "wave_period": period, "damping": OES_RESPONSES[period][0]}
    return blocksim.simulate(example("heave_buoy", settings | {"wave_height": 2})).metrics["amplitude"]


def control_run(data: Path, name: str) -> blocksim.Result:
    block, settings, height, period, _ = CONTROLS[name]
    diagram = example("latching", {"hydro_file": data / SPHERE, "wave_height": height, "wave_period": period})
    diagram.remove("harvest")
    diagram.remove("latch")
    diagram.add("control", block, settings)
    diagram.connect("take_off.stroke_velocity", "control.velocity")
    if block == "SpringDamper":
        diagram.connect("take_off.stroke", "control.position")
    diagram.connect("control.force", "take_off.command")
    diagram.set("solver.output_step", 0.02)
    return blocksim.simulate(diagram)


def mpc_run(data: Path, seed: int) -> blocksim.Result:
    return blocksim.simulate(example("buoy_mpc", {"hydro_file": data / SPHERE, "seed": seed}))


def oswec_run(hydro_file: Path, **settings: float) -> blocksim.Result:
    return blocksim.simulate(example("hinged_flap", {"hydro_file": hydro_file, **OSWEC, **settings}))


def oswec_decay(hydro_file: Path) -> blocksim.Result:
    return oswec_run(hydro_file, height=0, initial_angle=np.radians(10), stop_time=120)


def oswec_response(hydro_file: Path, period: float) -> float:
    return oswec_run(hydro_file, height=0.2, period=period).metrics["amplitude"] / 0.1


def rm3_pitching(data: Path) -> blocksim.Result:
    bodies = {"masses": RM3_MASSES, "inertias": [21_306_090, 94_407_091], "bodies.coupled": False}
    return blocksim.simulate(example("float_and_spar", {"hydro_file": data / RM3, **bodies}))


def _row(name: object, values: list[float]) -> None:
    print(f"| {name} | " + " | ".join(f"{value:.5g}" for value in values) + " |")


def _show_coefficients(data: Path, axes: np.ndarray) -> None:
    for row, device in zip(axes, ("sphere", "rm3")):
        for folder in sorted((data / "bem" / device).iterdir()):
            hydro = read_hydro(folder, "1.heave", density=1000)
            omega = np.append(np.linspace(0.1, 2.6, 126), 1.0)
            added_mass, damping = (values[:, 0, 0] / 1e3 for values in hydro.radiation(omega))
            force = hydro.force(omega)[:, 0] / 1e3
            curves = [added_mass, damping, np.abs(force), np.angle(force, deg=True)]
            _row(f"{device}/{folder.name}", [curve[-1] for curve in curves])
            labels = ("Added mass, t", "Damping, kN s/m", "Excitation, kN/m", "Phase, degrees")
            for axis, curve, label in zip(row, curves, labels):
                axis.plot(omega[:-1], curve[:-1], linewidth=1, label=folder.name)
                axis.set(xlabel="Frequency, rad/s", ylabel=label, title=device)
        row[3].legend(fontsize=8, loc="lower left")


def _show_motion(data: Path, axes: np.ndarray) -> None:
    from scipy.io import loadmat

    wec_sim = loadmat(data / "results/regularCIC_org.mat", squeeze_me=True, struct_as_record=False)["output"]
    for coupled in (False, True):
        _row(f"RM3, coupled {coupled}, frequency domain", rm3_frequency_domain(data, coupled))
        for radiation in ("state_space", "convolution"):
            result = blocksim.simulate(rm3_diagram(data, coupled, radiation))
            _row(f"RM3, coupled {coupled}, {radiation}", rm3_figures(result))
            if not coupled and radiation == "state_space":
                axes[0, 0].plot(result.time, result["bodies.position"], linewidth=1, label=["Float", "Spar"])
    for body, label in zip(wec_sim.bodies, ("WEC-Sim", None)):
        axes[0, 0].plot(
            body.time[::4], body.position[::4, 2] - body.position[0, 2], "k.", markersize=3, label=label
        )
    axes[0, 0].set(xlim=(60, 140), title="RM3 in a regular wave, uncoupled")

    reference = np.loadtxt(data / "results/rm3_WECSim_decay.txt", skiprows=1)
    axes[0, 1].plot(*rm3_decay(data), linewidth=1, label="blocksim")
    axes[0, 1].plot(reference[::4, 0], reference[::4, 1] + 0.72, "k.", markersize=3, label="WEC-Sim")
    axes[0, 1].set(xlim=(0, 25), title="RM3's float released from 0.1 m")
    _row("RM3 decay", first_swing(*rm3_decay(data)))

    reference = np.loadtxt(data / "results/sphere_decay_ref_data.txt", skiprows=1)
    linear = reference[:, [1, 2, 5, 6]]
    axes[1, 0].fill_between(
        reference[:, 0], linear.min(1), linear.max(1), color="0.6", label="Four linear codes"
    )
    for radiation, style in (("state_space", "-"), ("convolution", "--")):
        decay = sphere_decay(data, radiation)
        axes[1, 0].plot(*decay, style, linewidth=1, label=radiation)
        _row(f"Sphere decay, {radiation}", first_swing(*decay))
    _row("Sphere decay, exact", first_swing(decay[0][:600], exact_sphere_decay(data, decay[0][:600])))
    axes[1, 0].set(xlim=(0, 25), title="OES sphere released from 1 m")
    for period, (_, response) in OES_RESPONSES.items():
        _row(f"Sphere at {period} s", [response, sphere_response(data, period)])

    for name, (*_, period, power) in CONTROLS.items():
        result = control_run(data, name)
        _row(name, [power / 1e3, result.metrics["power"] / 1e3])
        if period > 9:
            axes[1, 1].plot(result.time, result["take_off.stroke"], linewidth=1, label=name)
    axes[1, 1].set(xlim=(360, 390), title="The sphere under WEC-Sim's controllers")
    for axis in axes.flat:
        axis.set(xlabel="Time, s", ylabel="Heave, m")
        axis.margins(y=0.2)
        axis.legend(fontsize=8, loc="upper right", ncols=3)


def _show_joints(data: Path, axes: np.ndarray) -> None:
    decay, response = axes[0]
    for folder in sorted((data / "bem/oswec").iterdir()):
        result = oswec_decay(folder)
        found = [oswec_response(folder, period) for period in OSWEC_RESPONSES]
        _row(f"OSWEC, {folder.name}", [*first_swing(result.time, result["flap.position"])[:2], *found])
        decay.plot(result.time, result["flap.position"], linewidth=1, label=folder.name)
        response.semilogy(list(OSWEC_RESPONSES), found, linewidth=1, label=folder.name)
    reference = np.loadtxt(data / "results/wecsim_oswec_decay.txt", skiprows=1)
    decay.plot(*reference[::10].T, "k.", markersize=3, label="WEC-Sim")
    decay.set(xlim=(0, 120), xlabel="Time, s", ylabel="Pitch, rad", title="OSWEC released from 10°")
    response.semilogy(*zip(*OSWEC_RESPONSES.items()), "k.", label="WEC-Sim")
    response.set(xlabel="Period, s", ylabel="Pitch, rad per metre", title="OSWEC in regular waves")
    response.legend(fontsize=8)
    _row("RM3 in surge, heave and pitch", list(rm3_pitching(data).metrics.values()))


def _show_mpc(data: Path, axes: np.ndarray) -> None:
    results = [mpc_run(data, seed) for seed in range(1, 11)]
    for name in results[0].metrics:
        values = [result.metrics[name] for result in results]
        _row(f"MPC {name}: mean, least, most", [np.mean(values), min(values), max(values)])
    power, force = axes[0]
    power.bar(range(1, 11), [result.metrics["power"] / 1e3 for result in results], label="blocksim")
    power.axhline(300, color="k", linestyle="--", label="WEC-Sim, one sea")
    power.set(xlabel="Seed", ylabel="Mean power, kW", xticks=range(1, 11))
    power.legend(loc="lower right")
    force.plot(results[0].time, results[0]["take_off.applied"] / 1e6, linewidth=1)
    force.set(xlabel="Time, s", ylabel="Force with seed 1, MN", xlim=(200, 300))


if __name__ == "__main__":
    from matplotlib.figure import Figure

    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for name, shape, show in (
        ("coefficients", (2, 4), _show_coefficients),
        ("motion", (2, 2), _show_motion),
        ("joints", (1, 2), _show_joints),
        ("mpc", (1, 2), _show_mpc),
    ):
        figure = Figure(figsize=(12, 3.2 * shape[0]), layout="constrained")
        show(Path(sys.argv[1]), figure.subplots(*shape, squeeze=False))
        figure.savefig(IMAGES / f"validation-{name}.png", dpi=85)
