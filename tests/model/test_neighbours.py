"""A file of blocks imports the modules beside it."""

import sys

import pytest

from blocksim import InputError
from blocksim.model import neighbours, registry


@pytest.fixture(autouse=True)
def _imports_stay_in_their_test(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(neighbours, "_folders", [])
    yield
    sys.modules.pop("gains", None)


def load(folder, gain, top="import gains", inside="pass"):
    folder.mkdir()
    (folder / "gains.py").write_text(f"GAIN = {gain}")
    (folder / "mine.py").write_text(
        f"import blocksim\n{top}\nclass Mine(blocksim.Block):\n"
        f"    def output(self, t, x, u):\n        {inside}\n        return gains.GAIN"
    )
    registry.register_file(folder / "mine.py")
    return registry.find("Mine")()


@pytest.mark.parametrize("top", ["import gains", "from . import gains"])
def test_each_file_gets_its_own_neighbour(top, tmp_path):
    blocks = [load(tmp_path / name, gain, top) for name, gain in (("a", 2), ("b", 3))]
    assert [block.output(0, 0, 0) for block in blocks] == [2, 3]


def test_a_late_import_that_would_get_the_wrong_neighbour_is_refused(tmp_path):
    assert load(tmp_path / "a", 2, "", "import gains").output(0, 0, 0) == 2
    with pytest.raises(InputError, match="have one name"):
        load(tmp_path / "b", 3)


def test_a_neighbour_does_not_replace_an_installed_module(tmp_path):
    (tmp_path / "colorsys.py").write_text("raise SystemExit")
    (tmp_path / "mine.py").write_text("import colorsys")
    with pytest.warns(UserWarning, match="'colorsys', which is an installed module"):
        registry.register_file(tmp_path / "mine.py")
