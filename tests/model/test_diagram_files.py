"""The diagram file, expressions, and the Python API for editing."""

import codecs
import json
import os
import random

import numpy as np
import pytest

import blocksim
from blocksim.model.diagram import examples
from blocksim.model.registry import block_types
from blocksim.model.scope import Scope
from support import formula, inner, sketch


def loop():
    blocks = {
        "Stufe µ": "Step",
        "error": ("Sum", {"signs": "+-"}),
        "gain": ("Gain", {"gain": "k"}),
        "x": "Integrator",
    }
    diagram = sketch(blocks, "error gain x error.in2", output_step=1)
    diagram.connect("Stufe µ", "error.in1")
    diagram.parameters, diagram.log = {"k": "2*half", "half": 0.25}, ["x.out"]
    diagram.metrics["last"] = {"signal": "x.out"}
    return diagram


def last(diagram):
    return blocksim.simulate(diagram).metrics["last"]


@pytest.mark.parametrize("name", examples())
def test_shipped_diagrams_are_sound_and_saved_stably(name):
    from blocksim.files.diagram_json import dumps

    diagram = blocksim.load(name)
    assert blocksim.check(diagram) == []
    assert dumps(diagram.to_dict()) == examples()[name].read_text(encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_reads_alike_in_any_encoding(tmp_path, encoding):
    path = tmp_path / "données é" / "Regelung ü.json"
    path.parent.mkdir()
    loop().save(path)
    path.write_bytes(("\r\n\r\n" + path.read_text("utf-8").replace("\n", "\r\n")).encode(encoding))
    diagram = blocksim.load(path)
    assert diagram.to_dict() == loop().to_dict()
    assert last(diagram) == pytest.approx(1 - np.exp(-4.5))
    assert bool(blocksim.simulate(diagram).warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "not valid JSON at line 1"),
        ('{"format": 1,\n "parameters": {"k": 1,5}}', "line 2.*decimal comma"),
        ("[1]", "must be an object"),
        ('{"blocks": {}}', 'no "format"'),
        ('{"format": 999, "later": 1}', "format is 999.*Upgrade"),
        ('{"format": 1, "blcks": {}}', "unknown key 'blcks'. Did you mean 'blocks'"),
        ('{"format": 1, "solver": {"stoptime": 1}}', "Did you mean 'stop_time'"),
        ('{"format": 1, "blocks": {"a": {"type": "Gain"}, "a": {"type": "Gain"}}}', "'a' appears twice"),
        ('{"format": 1, "blocks": {"a": {}}}', "block 'a' lacks the key 'type'"),
        ('{"format": 1, "blocks": {"a.b": {"type": "Gain"}}}', "cannot name a block"),
        ('{"format": 1, "wires": [{"from": "a", "to": "b"}]}', "wire 1 names 'a'"),
        ('{"format": 1, "parameters": {"k": NaN}}', "NaN is not"),
        ('{"format": 1, "parameters": {"k": 1e999}}', "too large"),
        ('{"format": 1, "name": "\\ud800"}', "half a Unicode"),
        ("[" * 100_000, "nests too deeply"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, words):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(blocksim.InputError, match=f"bad.json.*{words}"):
        blocksim.load(tmp_path / "bad.json")


def test_an_unfinished_diagram_is_kept_whole_and_all_its_faults_are_listed(tmp_path):
    blocks = {
        "tank": {"type": "Integrater", "params": {"x": [1]}},
        "amp": {"type": "Gain", "params": {"gian": 2}},
    }
    content = {
        "format": 1,
        "blocks": blocks | {"total": {"type": "Sum"}},
        "wires": [{"from": "tank.o", "to": "total"}],
    }
    blocksim.Diagram.from_dict(content).save(tmp_path / "draft.json")
    assert json.loads((tmp_path / "draft.json").read_text()) == content
    assert [str(fault) for fault in blocksim.check(blocksim.load(tmp_path / "draft.json"))] == [
        "block 'tank': there is no block type 'Integrater'. Did you mean 'Integrator'?",
        "block 'amp', parameter 'gian': Gain has no such parameter. Did you mean 'gain'?",
        "block 'total': input 'in2' has no wire. Connect a signal to it.",
    ]


@pytest.mark.parametrize(
    ("wires", "words"),
    [
        ("a sum, b sum, a sum.in2", "'sum': input 'in1' has two wires"),
        ("a sum, b sum.in3", "'sum': a wire uses 'sum.in3', but it has no such input"),
        (
            "a sum, b sum.in2",
            "'sum': the widths do not fit: input 'in1' has width 2, input 'in2' has width 3",
        ),
    ],
)
def test_bad_wiring_is_explained(wires, words):
    diagram = sketch({"a": formula("[1, 2]"), "b": formula("[1, 2, 3]"), "sum": "Sum"}, wires)
    assert words in str(blocksim.check(diagram)[0])


def test_renaming_and_removing_keep_wires_logs_and_metrics_right():
    diagram = loop()
    diagram.rename("x", "state")
    assert (diagram.log, last(diagram)) == (["state.out"], last(loop()))
    diagram.remove("state")
    assert (len(diagram.wires), diagram.log, diagram.metrics) == (2, [], {})


def test_paths_are_relative_to_the_file_and_set_paths_to_the_working_folder(tmp_path, monkeypatch):
    for folder, value in (("model", 1), ("work", 2)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "u.csv").write_text(f"time,u\n0,{value}\n10,{value}\n")
    content = inner({"u": ("FromFile", {"path": "inner"}), "y": "Outport"}, "u y")
    diagram = sketch({"x": ("Subsystem", {"diagram": content, "parameters": {"inner": "data"}})})
    diagram.parameters["data"], diagram.folder, diagram.metrics["last"] = (
        "u.csv",
        tmp_path / "model",
        {"signal": "x"},
    )
    diagram.save(tmp_path / "moved.json")
    monkeypatch.chdir(tmp_path / "work")
    moved = blocksim.load("../moved.json")
    assert (moved.parameters["data"], last(moved)) == ("model/u.csv", 1)
    moved.set("data", "u.csv")
    assert last(moved) == 2


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2 + 2**3**2 / 4", 124),
        ("lambda * µ", 6),
        ("1 < lambda <= 2 and not 0", 1),
        ("1/0 if lambda > 5 else 7 % 4", 3),
        ("max(1, lambda, -3) + min([4, 5]) + sum(ones(3))", 9),
        ("([[1, 2], [3, 4]] @ [1, 1])[-1]", 7),
        ("round(2.5) + atan2(1, 1) / pi + 1e-1", 3.35),
        ("+".join(["1"] * 900), 900),
    ],
)
def test_expressions(text, value):
    assert Scope({"lambda": 2, "µ": "lambda + 1"}).number(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').getcwd()", "not arithmetic"),
        ("k.real", "not arithmetic"),
        ("open(1)", "not a known function"),
        ("[x for x in k]", "not arithmetic"),
        ("9**9**9", "overflow"),
        ("1/0", "divide by zero"),
        ("sqrt(-1)", "invalid value"),
        ("1,5", "comma"),
        ("[1 2]", "not arithmetic"),
        ("2j", "not arithmetic"),
        ("kk", "Did you mean 'k'"),
        ("a", "a -> b -> a"),
        ("ones(1e9)", "size must be"),
        ("ones(1e5, 1) @ ones(1, 1e5)", "at most"),
        ("(" * 500 + "1" + ")" * 500, "cannot be used"),
        ("-" * 50_000 + "1", "too many"),
        ("[[1], [1, 2]]", "equal length"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_not_arithmetic_is_refused(text, words):
    with pytest.raises(blocksim.InputError, match=words):
        Scope({"k": 1, "a": "b", "b": "a"}).number(text)


def test_results_are_saved_in_full_precision_and_names_stay_text(tmp_path):
    result = blocksim.simulate(
        sketch({"=1+1": formula("[t/3, pi]"), "ü, v": "Clock"}, output_step=10), ["=1+1", "ü, v"]
    )
    result.save(tmp_path / "log.csv")
    data = (tmp_path / "log.csv").read_bytes()
    assert data.removeprefix(codecs.BOM_UTF8).decode().splitlines() == [
        "time,'=1+1.out[0],'=1+1.out[1],\"ü, v.out\"",
        f"0.0,0.0,{np.pi},0.0",
        f"10.0,{10 / 3},{np.pi},10.0",
    ]
    with pytest.raises(KeyError, match="not logged"):
        result["other"]


@pytest.mark.parametrize("name", ["a.json", "a.csv", "a.npz", "a.mat", "a.png"])
def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch, name):
    def full(_):
        raise OSError(28, "No space left on device")

    path, result = tmp_path / name, blocksim.simulate(loop())
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(blocksim.InputError, match="No space left"):
        {".json": loop().save, ".png": result.plot}.get(path.suffix, result.save)(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


ODD = [
    None,
    True,
    -1,
    0,
    0.5,
    3,
    1e300,
    -1e-300,
    "",
    "x",
    "inf",
    "1/0",
    "-",
    "é",
    [],
    [[]],
    [0],
    [1, 2],
    [[1, 2], [3, 4]],
    {},
]


def mutated(content, rng):
    holder = content
    while True:
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.85):
            break
        holder = holder[key]
    if rng.random() < 0.2:
        del holder[key]
    else:
        holder[key] = rng.choice(ODD)
    return content


def survives(diagram):
    """Anything but one of our own errors fails the test."""
    try:
        blocksim.Simulation(diagram() if callable(diagram) else diagram).work(0.002)
    except blocksim.BlocksimError as error:
        assert "its equations raised" not in str(error) and "start() raised" not in str(error)
        return False
    return True


def test_damaged_diagrams_never_crash():
    rng, names = random.Random(0), ["dc_motor", "thermostat", "multirate_loop", "bouncing_ball"]
    texts = [examples()[name].read_text() for name in names]
    outcomes = [
        survives(lambda: blocksim.Diagram.from_dict(mutated(json.loads(rng.choice(texts)), rng)))
        for _ in range(300)
    ]
    assert 0 < sum(outcomes) < len(outcomes)


def lone(kind, params):
    diagram = blocksim.Diagram(trusted=True, solver={"method": "rk4", "step": 0.1, "stop_time": 1})
    diagram.add("block", kind, params)
    for port in diagram.block("block", lenient=True).input_ports:
        feed = {"wave": ("WaveGenerator", {"spectrum": "regular"})}.get(port, ("Sine",))
        diagram.connect(diagram.add(f"to {port}", *feed), f"block.{port}")
    return diagram


@pytest.mark.parametrize("kind", block_types())
def test_odd_parameters_never_crash_a_block(kind):
    rng, declared = random.Random(kind), block_types()[kind].declarations()
    assert survives(lone(kind, {})) or kind in ("Stop", "Assertion") or blocksim.check(lone(kind, {}))
    for name in declared:
        for value in rng.sample(ODD, 2):
            survives(lone(kind, {name: value}))


def test_random_text_never_crashes_the_expression_parser():
    rng, refused = random.Random(2), 0
    words = "1 2.5 k v pi + - * / ** // % @ ( ) [ ] , : < == and if else not"
    words += " sin( max( ones( eye( diag( where( . ' ~ é"
    for _ in range(3000):
        try:
            Scope({"k": 2, "v": [1, 2]}).number(" ".join(rng.choices(words.split(), k=rng.randint(1, 7))))
        except blocksim.InputError:
            refused += 1
    assert 0 < refused < 3000
