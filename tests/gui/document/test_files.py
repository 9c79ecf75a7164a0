import json
import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from PySide6.QtCore import QMimeData, QUrl
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QApplication

import blocksim
from blocksim.model.diagram import examples


def test_unsaved_changes_are_asked_about(user, loop, tmp_path):
    path = tmp_path / "loop.json"
    loop.save(path)
    user.window.files.open(path)
    user.click("gain")
    user.fill(user.window.inspector.form.fields["gain"].editor, "9", enter=False)
    user.answering(user.window.close, "Cancel")
    assert user.window.isVisible() and user.window.isWindowModified()
    user.answering(lambda: user.keys("Ctrl+N"), "Save")
    assert blocksim.load(path).graph.nodes["gain"]["params"] == {"gain": 9}
    assert user.window.files.recent == [path] and not user.diagram.graph


def test_a_failed_save_loses_nothing(user, loop, tmp_path):
    user.document.open(loop, tmp_path / "gone" / "loop.json", unsaved=True)
    user.answering(user.window.close, "Save", "OK")
    assert "cannot be written" in user.asked[-1] and user.window.isVisible()


def test_a_file_changed_by_another_program_is_not_overwritten_unasked(user, loop, tmp_path):
    path = tmp_path / "loop.json"
    loop.save(path)
    user.window.files.open(path)
    path.write_text("theirs")
    os.utime(path, (1, 1))
    user.answering(lambda: user.keys("Ctrl+S"), "Cancel")
    assert path.read_text() == "theirs"


def test_a_bad_file_is_explained_and_the_diagram_stays(user, loop, tmp_path):
    user.open(loop)
    (tmp_path / "bad.json").write_text("{")
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(tmp_path / "bad.json")])
    user.answering(lambda: user.drop_data(data, (0, 0)), "OK")
    assert "not valid JSON" in user.asked[-1] and "gain" in user.diagram.graph


_KILLED = """
import os, pathlib, sys
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication
from blocksim.gui.window import Window
application, home = QApplication([]), pathlib.Path(sys.argv[1])
window = Window(home)
window.canvas.insert("Gain", (0, 0))
timer = QTimer(interval=20)
timer.timeout.connect(lambda: any(home.glob("autosave/[!.]*.json")) and os.kill(os.getpid(), 9))
timer.start()
application.exec()
"""


def test_work_is_recovered_after_a_kill_but_not_taken_from_a_live_editor(new_user, tmp_path):
    assert subprocess.run([sys.executable, "-c", _KILLED, tmp_path / "home"], timeout=120).returncode != 0
    first = new_user()
    first.answering(first.window.files.offer_recovery, "Recover")
    assert list(first.diagram.graph) == ["gain"] and first.window.isWindowModified()
    assert len(list(tmp_path.glob("home/autosave/*.json"))) == 1
    assert not list(new_user().window.files.autosave.orphans())
    first.answering(first.window.close, "Discard")
    assert not list(tmp_path.glob("home/autosave/*"))


def test_an_unknown_block_is_a_placeholder_and_is_saved_intact(user, loop, tmp_path):
    content, path = loop.to_dict(), tmp_path / "odd.json"
    odd = {"type": "Vendor", "params": {"deep": {"a": [1, None]}}, "position": [220, 120]}
    content["blocks"] |= {"odd": odd, "open": {"type": "Gain", "position": [400, 120]}}
    content["wires"] += [{"from": "x", "to": "odd.left"}]
    path.write_text(json.dumps(content))
    user.window.files.open(path)
    assert "no block type 'Vendor'" in user.problems()[0]
    user.drag("odd", (250, 170))
    user.keys("Ctrl+S")
    saved = json.loads(path.read_text())
    assert saved["blocks"]["odd"]["params"] == odd["params"] and saved["wires"] == content["wires"]
    assert saved["blocks"]["odd"]["position"] != odd["position"]


def test_paths_stay_right_through_saving_elsewhere_undoing_and_pasting(user, tmp_path):
    (tmp_path / "data.csv").write_text("time,u\n0,1\n")
    (tmp_path / "deeper").mkdir()
    diagram = blocksim.Diagram()
    diagram.folder = tmp_path
    diagram.add("data", "FromFile", path="data.csv")
    user.open(diagram)
    user.keys("Ctrl+A", "Ctrl+X")
    user.answering(lambda: user.keys("Ctrl+Shift+S"), tmp_path / "deeper" / "a.json")
    user.keys("Ctrl+Z", "Ctrl+V")
    assert user.params("data") == {"path": "../data.csv"}
    assert user.diagram.block("data2").path == tmp_path / "data.csv"


def test_every_example_opens_as_a_copy_with_nothing_overlapping(user):
    for name in examples():
        user.command(f"example {name}")
        assert user.document.path is None and not user.document.is_modified
        blocks = list(user.document.sheet.blocks.values())
        assert blocks and not user.canvas.grab().isNull()
        touching = [
            (a.name, b.name) for a in blocks for b in blocks if a.name < b.name and a.extent.meets(b.extent)
        ]
        assert not touching, name


@pytest.fixture
def with_python(loop, tmp_path):
    """A diagram whose Python leaves a mark if it runs."""
    mark = tmp_path / "ran"
    default = blocksim.Diagram()
    default.add("code", "Python")
    loop.add("code", "Python", code=f"open({str(mark)!r}, 'w').close()\n{default.block('code').code}")
    loop.connect("x", "code")
    return loop, mark


def test_python_in_a_file_runs_only_after_consent(user, with_python, tmp_path):
    inner, mark = with_python
    inner.save(tmp_path / "inner.json")
    outer = blocksim.Diagram()
    outer.add("part", "Subsystem", diagram=str(tmp_path / "inner.json"))
    user.open(outer)
    assert "have not accepted" in user.problems()[0]
    user.answering(lambda: user.keys("F5"), "Cancel")
    assert "part/code" in user.asked[-1] and repr(str(mark)) in user.asked[-1]
    assert user.window.run_controller.state == "idle" and not mark.exists()
    user.answering(lambda: user.keys("F5"), "Trust and run")
    user.wait_for("idle")
    assert mark.exists() and user.run() is not None


def test_pasted_python_is_not_trusted_with_the_diagram_but_typed_python_is(user, with_python):
    foreign, mark = with_python
    user.open(blocksim.Diagram(trusted=True))
    own = user.drop("Python", (100, 300))
    editor = user.window.inspector.form.fields["code"].editor
    editor.setFocus()
    user.keys("Ctrl+End", "Return")
    user.type("# mine", enter=False)
    user.keys("Ctrl+Return")
    assert "# mine" in user.params(own)["code"] and user.document.runnable().trusted
    user.canvas.setFocus()
    user.keys("Del")
    QApplication.clipboard().setText(json.dumps(foreign.to_dict()))
    user.keys("Ctrl+V")
    user.click("code")
    user.window.inspector.form.fields["code"].editor.setFocus()
    user.keys("Ctrl+End", "Return", "Ctrl+Return")
    assert "have not accepted" in user.problems()[0] and not mark.exists()


def test_pictures_are_exported(user, loop, tmp_path):
    user.open(loop)
    for name in ("a.svg", "a.pdf", "a.png"):
        user.answering(lambda: user.keys("Ctrl+Shift+E"), tmp_path / name)
    svg = ElementTree.parse(tmp_path / "a.svg").getroot()
    assert {"gain", "scope"} <= {element.text for element in svg.iter()}
    assert (tmp_path / "a.pdf").read_bytes().rstrip().endswith(b"%%EOF")
    image = QImage(str(tmp_path / "a.png"))
    assert image.width() == pytest.approx(3 * int(svg.get("width")), abs=4) and not image.allGray()
    user.answering(lambda: user.keys("Ctrl+Shift+E"), tmp_path / "a.doc", "OK")
    assert ".svg, .pdf or .png" in user.asked[-1]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a display")
@pytest.mark.parametrize(
    ("setting", "words"), [({}, "needs a display"), ({"QT_QPA_PLATFORM": "absent"}, "system libraries")]
)
def test_the_command_says_plainly_why_it_cannot_start(setting, words):
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    environment = {key: value for key, value in os.environ.items() if key not in names} | setting
    command = [sys.executable, "-m", "blocksim", "edit"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and words in done.stderr and "Traceback" not in done.stderr
