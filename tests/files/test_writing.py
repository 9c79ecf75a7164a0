import codecs
import os
from pathlib import Path

import pytest

import blocksim
from blocksim.cli.main import main
from blocksim.files.csv_writer import write_rows
from blocksim.files.storage import check_output_path
from support import formula, sketch


def test_text_is_escaped_and_numbers_keep_every_digit(tmp_path):
    write_rows(tmp_path / "a.csv", [["=a", "b"], [-1 / 3, "-x, y"]])
    assert (tmp_path / "a.csv").read_bytes() == b"'=a,b\n-0.3333333333333333,\"'-x, y\"\n"


def test_a_sweep_marks_letters_beyond_ascii_for_excel(tmp_path):
    diagram = sketch({"y": formula("k")})
    diagram.parameters["k"] = 1
    diagram.metrics["höhe"] = {"signal": "y.out", "stat": "final"}
    blocksim.sweep(diagram, {"k": [2]}, jobs=1).save(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes().startswith(codecs.BOM_UTF8 + "k,höhe,".encode())


def test_a_result_with_a_name_that_is_not_valid_unicode_is_still_saved(tmp_path):
    result = blocksim.simulate(sketch({"y": formula("1")}), ["y"])
    result.signals = {"\udcff": result["y"]}
    result.save(tmp_path / "a.csv")
    assert "time,\\udcff" in (tmp_path / "a.csv").read_text("utf-8")


@pytest.mark.parametrize("command", ["run", "optimum", "linearize", "report"])
@pytest.mark.parametrize(
    ("name", "words"), [("a.json", "no known ending. Use one of"), ("absent/a.npz", "a folder that exists")]
)
def test_every_command_refuses_a_bad_output_path_in_the_same_words(tmp_path, capsys, command, name, words):
    assert main([command, "dc_motor", "--out", str(tmp_path / name)]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="needs a device with a path")
def test_a_device_needs_no_ending_only_where_streams_are_allowed():
    check_output_path(Path(os.devnull), [".csv"], allow_stream=True)
    with pytest.raises(blocksim.InputError, match="no known ending"):
        check_output_path(Path(os.devnull), [".png"])
