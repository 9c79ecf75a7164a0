"""Runs the examples on a page of the manual."""

import contextlib
import io
import json
import re
import shlex

import blocksim
from blocksim.cli.main import main
from support import RELEASE_1_0


def fenced(markdown):
    """The language and the text of each example."""
    return re.findall(r"^```(python|console|json)\n(.*?)^```", markdown, re.M | re.S)


def frozen_pages():
    """The examples of release 1.0, by the name of their page."""
    _, *parts = re.split(r"^## (\S+)$", (RELEASE_1_0 / "manual.md").read_text(encoding="utf-8"), flags=re.M)
    return {name: fenced(text) for name, text in zip(parts[::2], parts[1::2])}


def run_examples(examples, folder):
    """Runs them in order, in one namespace and in that folder, and returns all that they print."""
    names, output = {"__name__": "example"}, []
    for language, text in examples:
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
            if language == "python":
                exec(text, names)
                assert bool(printed.getvalue()) == ("print(" in text), text
            elif language == "console":
                statuses = [main(shlex.split(line)[2:]) for line in text.splitlines()]
                assert statuses == [0] * text.count("$ blocksim"), text
            elif '"format"' in text:
                assert blocksim.check(blocksim.Diagram.from_dict(json.loads(text))) == [], text
        output.append(printed.getvalue())
    return "".join(output)


def numbers_in(printed):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", printed)]
