import json
import re

import jsonschema
import pytest

from blocksim.model import reference, registry
from blocksim.model.diagram import examples
from manual import fenced, frozen_pages, numbers_in, run_examples
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples_on(page):
    return fenced(page.read_text(encoding="utf-8"))


def is_run_here(page):
    """tests/compatibility runs the pages whose examples are still those of release 1.0."""
    return page.name == "tutorial.md" or examples_on(page) not in ([], frozen_pages().get(page.name))


@pytest.mark.parametrize("page", list(filter(is_run_here, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    printed = run_examples(examples_on(page), tmp_path)
    if page.name == "tutorial.md":
        assert pytest.approx(0.05**0.5, rel=1e-5) in numbers_in(printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#\s]+\.\w+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[2:] if page.relative_to(ROOT).as_posix() not in readme] == []


def test_the_pages_that_the_source_names_exist():
    tops = ("blocksim", "blocks", "gui", "scripts", "benchmarks")
    source = "".join(path.read_text(encoding="utf-8") for top in tops for path in (ROOT / top).rglob("*.py"))
    named = set(re.findall(r"docs/[\w/-]+\.md", source))
    assert named and [name for name in named if not (ROOT / name).exists()] == []


def test_the_reference_and_the_schema_are_current():
    """`make reference` writes them."""
    assert (ROOT / "docs/blocks.md").read_text(encoding="utf-8") == reference.markdown() + "\n"
    assert json.loads((ROOT / "docs/diagram.schema.json").read_bytes()) == reference.json_schema()


def test_every_block_and_parameter_is_described():
    for name, block_type in registry.block_types().items():
        assert block_type.__doc__ and block_type.family != "Custom", name
        assert all(declaration.help for declaration in block_type.declarations().values()), name


def test_the_schema_accepts_the_examples_and_refuses_a_slip():
    validator = jsonschema.Draft202012Validator(reference.json_schema())
    for path in [*examples().values(), ROOT / "tests/fixtures/every_block.json"]:
        validator.validate(json.loads(path.read_text(encoding="utf-8")))
    assert not validator.is_valid({"format": 1, "blocks": {"amp": {"type": "Gain", "params": {"gian": 2}}}})
