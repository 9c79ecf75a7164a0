"""Builds the wheel from the source archive, installs it elsewhere, and uses it as a user would.

It borrows the dependencies from the running environment, so that nothing large is fetched twice.
"""

import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
OPEN_EDITOR = """
import sys
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication
from blocksim.cli.main import main

def close():
    print([window.windowTitle() for window in application.topLevelWidgets() if window.isVisible()])
    application.quit()

application = QApplication([])
QTimer.singleShot(500, close)
sys.exit(main(["edit", "aws_sensorless"]))
"""


def install(wheel: Path, home: Path) -> Path:
    venv.create(home)
    python = home / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--python", str(python)]
    subprocess.run([*pip, "install", "--quiet", "--no-deps", str(wheel)], check=True)
    # A plain path brings the dependencies, but not the hook of an editable blocksim among them.
    next(home.glob("lib/*/site-packages")).joinpath("borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return python


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        subprocess.run(
            [sys.executable, "-m", "build", "--outdir", folder, ROOT],
            check=True,
            capture_output=True,
            cwd=folder,
        )
        (wheel,) = folder.glob("*.whl")
        tops = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
        assert {top for top in tops if not top.endswith(".dist-info")} == {"blocksim"}, tops
        python = install(wheel, folder / "env")
        for own in ("blocks.py", "gui.py", "diagrams.py"):
            (folder / own).write_text("raise SystemExit('the user\\'s own module was imported')")
        private = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_CACHE_HOME"), scratch)

        def output(*words: str) -> str:
            environment = os.environ | private | {"QT_QPA_PLATFORM": "offscreen"}
            return subprocess.check_output(
                [python, *words], cwd=folder, env=environment, text=True, timeout=300
            )

        assert output("-c", "import blocksim.gui as gui; print(gui.__file__)").startswith(scratch)
        run = json.loads(output("-m", "blocksim", "run", "aws_sensorless", "--json"))
        assert run["metrics"]["power"] > 50e3, run
        examples = sorted(path.stem for path in (ROOT / "diagrams").glob("*.json"))
        check = f"import blocksim as b; print([n for n in {examples} if b.check(b.load(n))])"
        assert output("-c", check).strip() == "[]"
        output("-m", "blocksim", "report", "dc_motor", "--out", "report.html")
        titles = output("-c", OPEN_EDITOR)
        assert "blocksim" in titles, titles
    print("The wheel runs a diagram, writes a report and opens the editor.")


if __name__ == "__main__":
    main()
