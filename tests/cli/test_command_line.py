import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import blocksim
from blocksim.cli.main import COMMANDS, main
from support import formula, inner, shared, sketch

COMMAND = [sys.executable, "-m", "blocksim"]
POSIX = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def test_run_with_settings_logs_and_json(tmp_path, capsys):
    out, plot = tmp_path / "log.csv", tmp_path / "log.png"
    settings = ["--set=supply=12", "--set=demand.final=2*25", "--set=solver.output_step=0.5", "--log=current"]
    assert main(["run", "dc_motor", *settings, "--out", str(out), "--plot", str(plot), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert {"metrics", "warnings", "compile_seconds", "run_seconds"} <= summary.keys()
    table = np.genfromtxt(out, delimiter=",", names=True, deletechars="")
    assert table["speed.out"][-1] == pytest.approx(50)
    assert table["current.out"][-1] == pytest.approx((0.4 + 0.0002 * 50) / 0.1)
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["dc_moter"], "Did you mean 'dc_motor'"),
        (["absent.json"], "does not exist"),
        (["dc_motor", "--set", "kq=1"], "no parameter 'kq'"),
        (["dc_motor", "--set", "kp"], "NAME=VALUE"),
        (["dc_motor", "--set", "kp=1,5"], "block 'pid', parameter 'kp'.*comma"),
        (["dc_motor", "--set", "pid.kq=1"], "block 'pid', parameter 'kq'"),
        (["dc_motor", "--set", "solver.method=rk4"], "solver.step"),
        (["dc_motor", "--log", "pid.in"], "not one of its outputs"),
        (["dc_motor", "--out", "log.xls"], "no known ending"),
        (["dc_motor", "--out", "absent/log.csv"], "folder that exists"),
    ],
)
def test_bad_input_exits_with_2(capsys, words, message):
    assert main(["run", *words]) == 2
    assert re.search(message, capsys.readouterr().err)


def test_a_failed_run_exits_with_1_and_keeps_its_rows(tmp_path, capsys):
    sketch({"y": formula("log(2.5 - t)")}, output_step=1).save(tmp_path / "d.json")
    assert main(["run", str(tmp_path / "d.json"), "--log=y", "--out", str(tmp_path / "y.csv")]) == 1
    assert "block 'y'" in capsys.readouterr().err
    assert len((tmp_path / "y.csv").read_text().splitlines()) == 4


def test_check_blocks_and_examples(tmp_path, capsys):
    assert main(["examples", "thermostat", "--out", str(tmp_path / "mine.json")]) == 0
    assert main(["check", str(tmp_path / "mine.json")]) == 0
    assert main(["check", str(tmp_path / "mine.json"), "--set=band=-1"]) == 2
    assert main(["blocks"]) == main(["blocks", "PID"]) == main(["examples"]) == 0
    said = capsys.readouterr()
    assert all(word in said.out for word in ("No faults", "EnergyMPC", "anti_windup", "aws_sensorless"))
    assert "block 'heater'" in said.err


def test_check_finds_an_unsolvable_loop_and_an_endless_log(tmp_path, capsys):
    sketch({"y": formula("y/2 + 1", "y")}, "y y").save(tmp_path / "d.json")
    assert main(["check", str(tmp_path / "d.json")]) == 0
    assert main(["check", str(tmp_path / "d.json"), "--set=y.expression=y + 1"]) == 2
    assert main(["check", "dc_motor", "--set=solver.output_step=1e-300"]) == 2
    assert re.search("loop y.out -> y.out.*\n.*logged values", capsys.readouterr().err)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"blocksim {command}" in capsys.readouterr().out


def test_own_blocks_from_a_file_and_from_a_package(tmp_path):
    source = (
        "import blocksim\nclass {}(blocksim.Block):\n    def output(self, t, x, u):\n        return {} * u\n"
    )
    (tmp_path / "mine.py").write_text(source.format("Twice", 2))
    (tmp_path / "theirs.py").write_text(source.format("Thrice", 3))
    (tmp_path / "theirs-1.dist-info").mkdir()
    (tmp_path / "theirs-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1\n")
    (tmp_path / "theirs-1.dist-info/entry_points.txt").write_text("[blocksim.blocks]\ntheirs = theirs\n")
    content = sketch({"t": "Clock", "a": "Gain", "b": "Gain"}, "t a b").to_dict()
    content["blocks"] |= {"a": {"type": "Twice"}, "b": {"type": "Thrice"}}
    (tmp_path / "d.json").write_text(json.dumps(content | {"metrics": {"y": {"signal": "b"}}}))
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}  # This stands for installing the package.
    command = [*COMMAND, "run", "d.json", "--blocks=mine.py", "--json"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
    assert json.loads(done.stdout)["metrics"] == {"y": 60}


def test_a_headless_run_loads_nothing_heavy():
    blocksim.simulate(sketch({}))
    heavy = ["PySide6", "scipy", "casadi", "matplotlib", "h5py"]
    code = "import sys; from blocksim.cli.main import main; main(['run', 'dc_motor'])"
    code += f"; print(set({heavy}) & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith(
        "set()\n"
    )


@POSIX
@pytest.mark.parametrize(
    "words",
    [
        ["van_der_pol", "--set=solver.method=rk4", "--set=solver.step=1e-8", "--set=solver.output_step=1e-3"],
        ["aws_energy_mpc", "--set=stop_time=1e5"],
    ],
)
def test_ctrl_c_keeps_what_was_logged(tmp_path, words):
    blocksim.simulate(sketch({}))
    # The child says when its run has begun, so that the signal never falls in its start-up.
    code = """if True:
        import signal, sys, blocksim
        from blocksim.cli.main import main
        signal.signal(signal.SIGINT, signal.default_int_handler)
        work = blocksim.Simulation.work
        blocksim.Simulation.work = lambda *args: (work(*args), print(flush=True))
        sys.exit(main())"""
    command = [sys.executable, "-c", code, "run", *words, "--out", tmp_path / "log.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "Traceback" not in errors
    assert np.loadtxt(tmp_path / "log.csv", delimiter=",", skiprows=1, ndmin=2)[0, 0] == 0


@POSIX
def test_a_kill_while_saving_leaves_the_old_file_whole(tmp_path):
    (tmp_path / "d.json").write_text("old")
    code = (
        "import os, blocksim; os.fsync = lambda _: os.kill(os.getpid(), 9); blocksim.Diagram().save('d.json')"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == -9
    assert (tmp_path / "d.json").read_text() == "old"


def excessive_diagrams(folder):
    def one(block, **solver):
        return sketch({"y": block}, **solver).to_dict() | {"log": ["y"]}

    nested = {"blocks": {}}
    for _ in range(33):
        nested = {"blocks": {"box": {"type": "Subsystem", "params": {"diagram": nested}}}}
    for level in range(9):
        ten = {f"b{i}": ("Subsystem", {"diagram": f"level{level + 1}.txt"}) for i in range(10 * (level < 8))}
        (folder / f"level{level}.txt").write_text(json.dumps({"format": 1} | inner(ten)))
    doubling = {"m0": formula("ones(1000)")} | {f"m{i}": "Mux" for i in range(1, 30)}
    return {
        "power": (one(("Constant", {"value": "9**9**9"})), "overflow"),
        "itself": (one(("Subsystem", {"diagram": "itself.json"})), "includes itself"),
        "step": (one("Clock", method="rk4", step=1e-300), "limit of 1e.10 steps"),
        "hits": (one(("Noise", {"sample_time": 1e-300})), "limit of 1e.10 steps"),
        "pulses": (one(("Pulse", {"period": 1e-300, "width": 0})), "limit of 1e.10 steps"),
        "rows": (one("Clock", output_step=1e-300), "logged values"),
        "nested": ({"format": 1} | nested, "deeper than the limit"),
        "tenfold": (one(("Subsystem", {"diagram": "level0.txt"})), "limit of 100000 blocks"),
        "wide": (
            sketch(doubling, ",".join(f"m{i} m{i + 1}, m{i} m{i + 1}.in2" for i in range(29))).to_dict(),
            "width",
        ),
        "matrix": (one(formula("ones(3000, 3000) * t")), "limit"),
        "long": (one(formula("t" + " + t" * 30_000)), "longer than the limit"),
        "large": ({"format": 1, "name": "x" * 51_000_000}, "larger than the limit"),
    }


@POSIX
def test_excess_is_refused_under_a_memory_cap(tmp_path):
    blocksim.simulate(sketch({}))
    cases = excessive_diagrams(tmp_path)
    for name, (content, _) in cases.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(content))
    code = f"""if True:
        import resource, sys
        resource.setrlimit(resource.RLIMIT_AS, (1500 << 20,) * 2)
        from blocksim.cli.main import main
        for name in {list(cases)}:
            print("status", main(["run", name + ".json"]), end="<end>", file=sys.stderr)"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, env=environment
    )
    said = dict(zip(cases, done.stderr.split("<end>")))
    for name, (_, words) in cases.items():
        assert said[name].endswith("status 2") and re.search(words, said[name]), said[name]


def test_the_shared_cases(tmp_path, capsys):
    for name, case in json.loads(shared("cases/expected.json").read_text()).items():
        status = main(["run", str(shared(f"cases/{name}.json")), "--out", str(tmp_path / "out.csv")])
        said = capsys.readouterr().err
        assert bool(status) == ("error" in case) and all(word in said for word in case.get("error", ()))
        for column, moment, value, tolerance in case.get("values", ()):
            table = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True, deletechars="")
            assert table[column][np.isclose(table["time"], moment)] == pytest.approx(
                [value], abs=tolerance, rel=0
            )
