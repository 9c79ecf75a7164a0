"""`help()` tells the arguments of everything public, and its examples are true."""

import doctest
import inspect
import pydoc
import re

import cloudpickle
import numpy as np
import pytest

import blocksim
from blocksim.blocks import wec
from blocksim.model import registry


def public():
    """Each public function and class, and each of their methods and properties, by name."""
    found = {}
    for module in (blocksim, wec):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            found[path] = value
            for key, member in inspect.getmembers(value) if inspect.isclass(value) else ():
                function = member.fget if isinstance(member, property) else member
                is_ours = (
                    callable(function)
                    and inspect.isroutine(function)
                    and getattr(function, "__module__", None)
                )
                is_public = not key.startswith("_") or key in ("__call__", "__getitem__")
                if is_public and is_ours and is_ours.startswith("blocksim"):
                    found[f"{path}.{key}"] = function
    return found


def unexplained(function):
    """The arguments that are neither in backquotes nor at the head of an entry, as in `a, b : float`."""
    text = inspect.getdoc(function)
    entries = re.findall(r"^([\w*]+(?:, [\w*]+)*)(?: : .*)?$", text, re.MULTILINE)
    named = {*re.findall(r"`(\w+)`", text), *re.findall(r"\w+", " ".join(entries))}
    arguments = inspect.signature(function).parameters
    return [name for name in arguments if name not in {"self", *named} and not name.startswith("_")]


def test_every_public_docstring_names_each_argument():
    callables = public()
    assert {"blocksim.sweep", "blocksim.Diagram.wires", "blocksim.Block.create"} <= callables.keys()
    assert [name for name, value in callables.items() if not inspect.getdoc(value)] == []
    assert {name: missing for name, value in callables.items() if (missing := unexplained(value))} == {}


@pytest.mark.parametrize("name", [name for name, value in public().items() if ">>>" in (value.__doc__ or "")])
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    names = {"blocksim": blocksim, "np": np, "__name__": "example", name.rpartition(".")[2]: public()[name]}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(public()[name]), names, name, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0


def help_text(thing):
    """What `help()` prints, as one line without its margins."""
    return " ".join(re.sub(r"(?m)^ \|", "", pydoc.plain(pydoc.render_doc(thing))).split())


class Spring(blocksim.Block):
    """A spring."""

    stiffness = blocksim.Number(2, "Force per metre", unit="N/m", above=0, maximum=9, tunable=True)
    law = blocksim.Choice("linear", "Its shape", ("linear", "cubic"))
    units = {"force": "N"}
    output_ports = ("force",)


class Springs(Spring):
    count = blocksim.Integer(2, "How many")

    @property
    def input_ports(self):
        return [f"end{index}" for index in range(self.count)]


def test_help_on_a_users_block_lists_its_parameters_and_ports():
    text = help_text(Springs)
    assert "stiffness : number, in N/m Force per metre. Default: 2. More than 0, at most 9. Tunable." in text
    assert "law : choice Its shape. Default: 'linear'. One of: linear, cubic." in text
    assert "Inputs: end0, end1 Outputs: force (N)" in text
    assert Spring.__doc__ == "A spring."


def test_help_on_every_block_type_lists_each_parameter():
    for block_type in registry.block_types().values():
        text = help_text(block_type)
        assert "Outputs: " in text, block_type
        for name, declaration in block_type.declarations().items():
            assert f"{name} : {declaration.kind}" in text and f" {name} = <" not in text, block_type


def test_a_blocks_own_constructor_is_still_inherited_and_pickled():
    class Stiff(Spring):
        def __init__(self, factor):
            Spring.__init__(self, stiffness=3 * factor)

    class Child(Stiff):
        pass

    assert Child(2).stiffness == cloudpickle.loads(cloudpickle.dumps(Child))(2).stiffness == 6
