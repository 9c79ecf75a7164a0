"""`blocksim inspect`."""

import json

import numpy as np
import pytest

from blocksim.cli.main import main
from support import shared


def inspect(capsys, *arguments):
    assert main(["inspect", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_sine_has_its_height_period_and_power(tmp_path, capsys):
    time, path = np.arange(0, 1600, 0.5), tmp_path / "$bad_{$.txt"
    np.savetxt(path, np.column_stack([time, np.sin(2 * np.pi * time / 10)]))
    found = inspect(capsys, path, "--plot", tmp_path / "sea.png")
    assert [found[name] for name in ("hm0", "tp", "te", "tz")] == pytest.approx(
        [8**0.5, 10, 10, 10], rel=2e-3
    )
    assert found["wave_power"] == pytest.approx(1025 * 9.81**2 * 2**2 * 10 / (32 * np.pi), rel=2e-3)
    assert (tmp_path / "sea.png").read_bytes().startswith(b"\x89PNG")
    assert main(["inspect", str(path)]) == 0
    assert "2.828 m" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("content", "hm0"),
    [
        ("f (Hz),S\n0.1,1.5\n0.2,1\n", 2),
        ("YY MM DD hh .10 .20\n96 01 01 00 1.5 1\n96 01 01 01 6 4\n", 3),
        ("#YY MM DD hh mm WVHT DPD\n2019 08 01 00 00 1.5 MM\n", 1.5),
    ],
)
def test_spectra_and_sea_states_are_summarised_and_plotted(tmp_path, capsys, content, hm0):
    (tmp_path / "sea.txt").write_text(content)
    assert inspect(capsys, tmp_path / "sea.txt", "--plot", tmp_path / "sea.svg")["hm0"] == pytest.approx(hm0)
    assert "<svg" in (tmp_path / "sea.svg").read_text(encoding="utf-8")


def test_hydrodynamic_data_give_heave_at_omega(capsys):
    found = inspect(capsys, shared("data/bem/sphere/wamit/sphere.out"), "--omega", 1)
    assert 152e3 < found["added_mass"] < 154e3 and 88.3e3 < found["damping"] < 89.2e3
    assert 407e3 < found["excitation"] < 409e3 and found["phase_degrees"] == pytest.approx(13, abs=0.5)


def test_a_file_of_no_known_kind_is_bad_input(tmp_path, capsys):
    (tmp_path / "letter.txt").write_text("Dear buoy,\nhow are you?\n")
    assert main(["inspect", str(tmp_path / "letter.txt")]) == 2
    assert "letter.txt" in capsys.readouterr().err
