"""Every module path that release 1.0 had below `blocksim.blocks` still gives its block classes."""

import importlib
import json
import pickle
import subprocess
import sys

import pytest

import blocksim
from blocksim.model import registry
from support import RELEASE_1_0

MODULES = json.loads((RELEASE_1_0 / "modules.json").read_text(encoding="utf-8"))

# These two modules became packages of the same name, so no alias can stand for them.
BECAME_PACKAGES = {
    "blocksim.blocks.wec.aws": "AWSExcitation AWSFloater AWSForceModel LinearGenerator",
    "blocksim.blocks.wec.hydro": "DENSITY GRAVITY MOST_DOFS RIGID_MOTIONS ROTATIONS Dof Hydro body_names "
    "displaced_inertia refuse_oversized rigid_matrix",
}


def pickled_class(path, name):
    """A pickle holds a class as its module's path and its name."""
    return f"c{path}\n{name}\n.".encode()


@pytest.mark.parametrize("path", MODULES)
def test_an_old_path_gives_the_classes_that_diagrams_use(path):
    module = importlib.import_module(path)
    assert sys.modules[module.__name__] is module  # It is the module itself, and not a second copy.
    parent, _, last = path.rpartition(".")
    assert getattr(importlib.import_module(parent), last) is module
    for name in MODULES[path]:
        block_class = getattr(module, name)
        assert issubclass(block_class, blocksim.Block)
        assert registry.block_types().get(name, block_class) is block_class  # Base classes have no entry.
        assert pickle.loads(pickled_class(path, name)) is block_class
        assert pickle.loads(pickle.dumps(block_class)) is block_class


@pytest.mark.parametrize("path", BECAME_PACKAGES)
def test_a_module_that_became_a_package_gives_all_its_names(path):
    names = {}
    exec(f"from {path} import *", names)
    assert set(BECAME_PACKAGES[path].split()) - set(names) == set()


def test_old_paths_work_in_a_process_that_has_imported_nothing():
    classes = [(path, name) for path in reversed(MODULES) for name in MODULES[path]]
    program = """
import importlib, pickle, sys
pickles, paths = pickle.load(sys.stdin.buffer)
print(*(pickle.loads(each).__name__ for each in pickles))
for path in paths:
    importlib.import_module(path)
"""
    question = pickle.dumps(([pickled_class(*each) for each in classes], list(MODULES)))
    done = subprocess.run([sys.executable, "-c", program], input=question, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert done.stdout.decode().split() == [name for _, name in classes]


def test_a_path_that_never_existed_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("blocksim.blocks.wec.absent")
    assert not hasattr(importlib.import_module("blocksim.blocks.wec"), "absent")
