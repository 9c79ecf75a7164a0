"""Run > Verify."""


def verified(user):
    user.command("verify")
    dialog = user.window.verifier
    assert dialog.is_working
    user.qtbot.waitUntil(lambda: not dialog.is_working, timeout=240_000)
    return dialog


def test_it_lists_the_digits_and_says_when_they_are_outdated(user, loop):
    loop.solver |= {"method": "euler", "step": 0.01}
    user.open(loop)
    dialog = verified(user)
    digits = {
        dialog.table.item(row, 0).text(): dialog.table.item(row, 2).text()
        for row in range(dialog.table.rowCount())
    }
    assert (
        digits == {"end": "3", "x.out": "2", "gain.out": "2"} and "At least 2 digits" in dialog.verdict.text()
    )
    assert not dialog.outdated.isVisible()
    user.activate()
    user.set("gain", "gain", "1")
    assert dialog.outdated.isVisible()


def test_a_diagram_that_cannot_run_is_reported(user, loop):
    loop.remove("demand")
    user.open(loop)
    assert "block 'error'" in verified(user).error.text()


def test_a_long_verification_can_be_stopped(user, loop):
    loop.solver = {"method": "euler", "step": 1e-9, "stop_time": 9, "output_step": 1}
    user.open(loop)
    user.command("verify")
    user.press(user.window.verifier.button)
    assert not user.window.verifier.is_working and user.window.verifier.verdict.text() == "Stopped."
