import contextlib
import io
import json
import re
import shlex

import jsonschema
import pytest

import blocksim
from blocksim.cli.main import main
from blocksim.model import reference, registry
from blocksim.model.diagram import examples
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def fenced(page):
    return re.findall(r"^```(python|console|json)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if fenced(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for language, text in fenced(page):
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(text, names)
            assert bool(printed.getvalue()) == ("print(" in text)
        elif language == "console":
            assert [main(shlex.split(line)[2:]) for line in text.splitlines()] == [0] * text.count(
                "$ blocksim"
            )
        elif '"format"' in text:
            assert blocksim.check(blocksim.Diagram.from_dict(json.loads(text))) == []
    if page.name == "tutorial.md":
        assert names["result"].metrics["rms_error"] == pytest.approx(0.05**0.5, rel=1e-5)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#\s]+\.\w+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[2:] if f"docs/{page.name}" not in readme] == []


def test_the_reference_and_the_schema_are_current():
    """`make reference` writes them."""
    assert (ROOT / "docs/blocks.md").read_text(encoding="utf-8") == reference.markdown() + "\n"
    assert json.loads((ROOT / "docs/diagram.schema.json").read_text()) == reference.json_schema()


def test_every_block_and_parameter_is_described():
    for name, block_type in registry.block_types().items():
        assert block_type.__doc__ and block_type.family != "Custom", name
        assert all(declaration.help for declaration in block_type.declarations().values()), name


def test_the_schema_accepts_the_examples_and_refuses_a_slip():
    validator = jsonschema.Draft202012Validator(reference.json_schema())
    for path in [*examples().values(), ROOT / "tests/fixtures/every_block.json"]:
        validator.validate(json.loads(path.read_text(encoding="utf-8")))
    assert not validator.is_valid({"format": 1, "blocks": {"amp": {"type": "Gain", "params": {"gian": 2}}}})
