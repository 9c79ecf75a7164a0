import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QLabel

import blocksim
from blocksim.gui import theme
from blocksim.gui.panels.palette import matching
from blocksim.gui.panels.values import from_text, slider_range, to_text
from blocksim.model.scope import Scope


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("[1 -2]", [1, -2]),
        ("[1 - 2]", [-1]),
        ("[1 2; 3 4]", [[1, 2], [3, 4]]),
        ("[1, 2; 3, 4]", [[1, 2], [3, 4]]),
        ("[k 2*k -k .5]", [3, 6, -3, 0.5]),
        ("[max(1, k) (1 -2) 1e-3]", [3, -1, 0.001]),
        ("[2 * k, 1]", [6, 1]),
        ("−2.5", -2.5),
        ("inf", np.inf),
    ],
)
def test_typed_numbers_mean_what_their_author_meant(typed, value):
    assert Scope({"k": 3}).number(from_text(typed, "matrix")).tolist() == value


@pytest.mark.parametrize("typed", ["1,5", "[1,5 2,5]", "1 000", "NaN"])
def test_ambiguous_numbers_are_refused(typed):
    with pytest.raises(blocksim.InputError):
        Scope().number(from_text(typed, "matrix"))


@pytest.mark.parametrize("value", [0.1, 1.5e6, 1234567.891, -3, 1e-12, [[1, 2], [3, 4.5]], "2*pi", True, [5]])
def test_values_survive_their_text(value):
    assert from_text(to_text(value)) == value


@pytest.mark.parametrize("value", [0, 1, -7, 883_450, 2.5e-9, 0.5])
def test_a_slider_reaches_its_value_and_keeps_the_limits(value):
    span = slider_range(value, low=-8, high=1e6)
    assert span.value(span.position(value)) == pytest.approx(value, rel=0.01)
    assert -8 <= span.value(span.first) < span.value(span.last) <= 1e6


def test_an_error_shows_at_its_field_and_in_the_list_which_finds_the_block(user, loop):
    user.open(loop)
    user.set("gain", "gain", "2*kk")
    assert "'kk' is not a parameter" in user.window.inspector.form.fields["gain"].error.text()
    assert "block 'gain'" in user.problems()[0]
    assert user.canvas.marks.faults == {"gain"}
    user.click((300, -60))
    problems = user.window.problems
    QTest.mouseClick(
        problems.viewport(), Qt.MouseButton.LeftButton, pos=problems.visualItemRect(problems.item(0)).center()
    )
    assert user.document.selection.blocks == {"gain"}
    user.set("gain", "gain", "")
    assert user.params("gain") == {} and user.problems() == ["No problems."]


def test_the_list_updates_by_itself_and_enters_subsystems(user, loop):
    outer = blocksim.Diagram()
    outer.add("inside", "Subsystem", diagram=loop)
    user.open(outer)
    user.double_click("inside")
    user.click(user.on_wire("x.in"))
    user.keys("Del", "Escape")
    problems = user.window.problems
    user.qtbot.waitUntil(lambda: "'inside/x': input 'in' has no wire" in problems.item(0).text())
    problems.itemActivated.emit(problems.item(0))
    assert (user.document.level.path, user.document.selection.blocks) == (("inside",), {"x"})


def test_typing_is_kept_by_the_block_that_it_was_for(user, loop):
    user.open(loop)
    user.double_click("gain")
    user.type("7", enter=False)
    user.click("demand")
    assert user.params("gain") == {"gain": 7} and user.params("demand") == {"value": 1}


def test_choices_files_and_logs(user, loop, tmp_path):
    (tmp_path / "data.csv").write_text("time,u\n0,1\n1,2\n")
    loop.folder = tmp_path
    user.open(loop)
    user.click("x")
    inspector = user.window.inspector
    inspector.form.fields["reset"].editor.setFocus()
    user.keys("Down")
    assert user.params("x") == {"reset": "rising"} and "reset" in user.document.sheet.faces["x"].inputs
    inspector.logs["out"].click()
    assert user.diagram.log == ["gain.out", "x.out"]
    name = user.drop("FromFile", (100, -60))
    user.answering(inspector.form.fields["path"].browse.click, tmp_path / "data.csv")
    assert user.params(name) == {"path": "data.csv"}


def test_parameters_solver_and_metrics(user, loop):
    user.open(loop)
    window = user.window
    window.show_panel(window.parameters)
    user.press(window.parameters.add)
    user.type("half")
    user.fill(window.parameters.fields["half"].editor, "0.5")
    user.fill(window.parameters.fields["k"].editor, "2*half")
    assert user.diagram.parameters == {"k": "2*half", "half": 0.5}
    assert window.parameters.fields["k"].hint.text().startswith("= 1 ")
    user.keys("Ctrl+E")
    user.fill(window.solver.form.fields["rtol"].editor, "5")
    assert "at most 1" in window.solver.form.fields["rtol"].error.text()
    user.keys("Ctrl+E")
    user.command("undo")
    user.click("x")
    window.show_panel(window.metrics)
    user.press(window.metrics.add)
    user.type("late")
    user.fill(window.metrics.forms["late"].fields["start"].editor, "1")
    assert user.diagram.metrics["late"] == {"signal": "x.out", "stat": "mean", "from": 1}
    assert user.run().metrics["late"] == pytest.approx(1 - np.exp(-1) + np.exp(-2))
    assert "late = 0.767456" in user.problems()


def test_metrics_of_loads_and_expressions(user, loop):
    loop.metrics = {"level": {"signal": "x.out", "stat": "del", "exponent": 3}}
    user.open(loop)
    panel = user.window.metrics
    user.window.show_panel(panel)
    fields = panel.forms["level"].fields
    assert fields["exponent"].isVisible() and not fields["percent"].isVisible()
    fields["stat"].editor.textActivated.emit("percentile")
    assert "needs 'percent'" in fields["percent"].error.text() and not fields["exponent"].isVisible()
    user.fill(fields["percent"].editor, "50")
    user.press(panel.add_expression)
    user.type("score")
    user.fill(panel.forms["score"].fields["expression"].editor, "2 * max(level, 0)")
    user.fill(panel.names["level"], "max")
    assert user.diagram.metrics["score"] == {"expression": "2 * max(max, 0)"}
    user.fill(panel.names["max"], "median")
    assert user.diagram.metrics["score"] == {"expression": "2 * max(median, 0)"}
    assert user.run().metrics["score"] == pytest.approx(2 * (1 - np.exp(-2)), rel=1e-5)
    user.document.configure("Remove metric", lambda diagram: diagram.metrics.pop("median"))
    assert "'median' is neither" in panel.forms["score"].fields["expression"].error.text()
    user.command("undo")
    user.click("x")
    user.keys("Delete")
    assert not user.diagram.metrics


def test_only_parameters_that_can_change_in_a_run_get_sliders(user, loop):
    loop.parameters |= {"period": "1/rate", "rate": 10}
    loop.add("hold", "ZeroOrderHold", sample_time="period")
    user.open(loop)
    fields = user.window.parameters.fields
    assert [name for name, field in fields.items() if not field.slider.isHidden()] == ["k"]


def test_users_text_is_never_markup(user, loop):
    name = "<img src=x> & <b>"
    loop.rename("x", name)
    loop.name, loop.parameters["k"] = name, 2
    loop.add("odd", "Gain", gain=name)
    user.open(loop)
    user.click("odd")
    shown = [label for label in user.window.findChildren(QLabel) if "<img" in label.text()]
    assert shown and all(label.textFormat() == Qt.TextFormat.PlainText for label in shown)
    user.keys("Del")
    user.run()
    legend = user.window.scopes.scopes["scope"].plots[0].legend
    assert f"{name}.out" in " ".join(legend.toPlainText().split())


def test_vector_wires_are_known_to_the_canvas(user, loop):
    loop.metrics.clear()
    loop.set("demand.value", [1, 2, 3])
    user.open(loop)
    assert user.canvas.marks.widths["gain.out"] == 3


def test_the_theme_is_applied_and_remembered(new_user):
    first = new_user()
    first.command("dark")
    first.window.settings.sync()
    second = new_user()
    assert second.canvas.grab().toImage().pixelColor(5, 5).name() == theme.DARK.drawing.paper


def test_a_diagram_parameter_borrows_the_editor_of_its_use(user, tmp_path):
    diagram = blocksim.Diagram(parameters={"record": "old.csv", "lag": 1})
    diagram.add("data", "FromFile", path="record")
    diagram.add("late", "Delay", delay="lag")
    diagram.folder = tmp_path
    (tmp_path / "new.csv").write_text("t,u\n0,1\n")
    user.open(diagram)
    panel = user.window.parameters
    user.window.show_panel(panel)
    user.answering(panel.fields["record"].browse.click, tmp_path / "new.csv")
    user.fill(panel.fields["lag"].editor, "-1")
    assert user.diagram.parameters == {"record": "new.csv", "lag": -1}
    assert "out of range" in panel.fields["lag"].error.text()


@pytest.mark.parametrize(
    ("typed", "found"),
    [
        ("transfer fcn", "TransferFunction"),
        ("transport delay", "Delay"),
        ("PID controller", "PID"),
        ("int", "Integrator"),
    ],
)
def test_blocks_are_found_by_the_names_that_other_tools_give_them(typed, found):
    assert matching(typed)[0].__name__ == found


def test_an_endless_loop_in_a_block_does_not_end_the_checking(user, loop, monkeypatch):
    monkeypatch.setattr("blocksim.gui.document.analysis.PATIENCE_SECONDS", 0.3)
    loop.trusted = True
    loop.add("stuck", "Python", code="while True: pass", position=(440, 140))
    loop.connect("x", "stuck")
    user.document.open(loop)
    user.qtbot.wait(400)
    assert not user.window.analyser.is_current
    user.click("stuck")
    user.keys("Del")
    assert user.problems() == ["No problems."]
