"""Finds the constants, functions and modules that a user's blocks use, and makes a digest of them.

It follows the objects in memory, not the text of files. So it sees what the runs will see, and a script may
change its other lines, such as the list of values to sweep.
"""

from __future__ import annotations

import contextlib
import ctypes
import dis
import functools
import hashlib
import importlib
import importlib.metadata
import importlib.util
import itertools
import re
import sys
import sysconfig
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from blocksim.model.neighbours import imported_names

# What Python itself keeps in a class or a module. These vary with the file's place, or with what has run.
_BOOKKEEPING = frozenset(
    ("__annotations__", "__builtins__", "__cached__", "__dict__", "__doc__", "__file__", "__firstlineno__")
    + ("__loader__", "__module__", "__name__", "__package__", "__path__", "__slotnames__", "__spec__")
    + ("__warningregistry__", "__weakref__", "_abc_impl")
)
# Code that names one of these can reach any global of its module.
_REFLECTION = {"globals", "eval", "exec"}


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _is_installed(file: str) -> bool:
    return bool({"site-packages", "dist-packages"} & set(Path(file).parts))


@functools.cache
def _distributions() -> Mapping[str, list[str]]:
    return importlib.metadata.packages_distributions()


class UserCode:
    """All of the user's own code that `root`, a block class or a compiled text, can reach.

    Attributes
    ----------
    digest : str
        It changes if any of that code, or any value in it, does.
    parts : dict
        The digest of each global that was reached, by a label for messages. A helper comes before its user.
    modules : dict
        The user's modules that were reached, by name. `imported` has those that a function imports.
    """

    def __init__(self, root: type | CodeType) -> None:
        self.parts: dict[str, str] = {}
        self.modules: dict[str, ModuleType] = {}
        self.imported: dict[str, ModuleType] = {}
        self._root = root
        self._package = root.__module__.partition(".")[0] if isinstance(root, type) else ""
        # Each object is held as well, so that no other can take its id.
        self._seen: dict[int, tuple[Any, str]] = {}
        try:
            self.digest = self._of(self._uses(root, {}) if isinstance(root, CodeType) else root)
        except RecursionError:
            self.digest = uuid.uuid4().hex  # What cannot be followed counts as changed.

    def source_files(self) -> set[str]:
        """The files of `modules`, and of all the user's modules that they import. A notebook's is ""."""
        packages: set[str] = set()
        files: set[str] = set()
        names = {name.partition(".")[0] for name in self.modules}
        while names := {name for name in names - packages if name in sys.modules and self._is_own(name)}:
            packages |= names
            members = [each for name, each in list(sys.modules.items()) if name.partition(".")[0] in names]
            files |= {getattr(member, "__file__", "") for member in members} - {None}
            names = imported_names(map(Path, files))
        return files

    def is_named_in(self, text: str) -> bool:
        """Whether the text names a constant or a helper of the user's, from the module of `root`."""
        namespace = vars(sys.modules.get(getattr(self._root, "__module__", ""), sys))
        return any(self._is_helper(namespace[word]) for word in re.findall(r"\w+", text) if word in namespace)

    def _is_helper(self, value: Any) -> bool:
        """Whether a global is the user's own, and not the block itself or something from a library."""
        if isinstance(value, ModuleType):
            return self._is_own_module(value)
        if isinstance(value, type | FunctionType):
            return value is not self._root and self._is_own(value.__module__)
        return not isinstance(value, np.ufunc)

    def _is_own(self, name: str | None, file: str | None = None) -> bool:
        """Whether a module is the user's, and not Python's, blocksim's or an installed library's."""
        package = (name or "").partition(".")[0]
        if package == "blocksim":
            return False
        if package == self._package or package not in sys.modules and not file:
            return True
        file = file or getattr(sys.modules.get(name or ""), "__file__", None)
        if not file:
            folders = list(getattr(sys.modules[package], "__path__", ()))
            if not folders:
                return package == "__main__"
            file = str(folders[0])
        if not _is_installed(file):
            is_standard = package in sys.stdlib_module_names and Path(file).is_relative_to(
                Path(sysconfig.get_path("stdlib")).parent
            )
            return not is_standard
        # Blocks that were installed may have come with more than one top-level module.
        if not _is_installed(getattr(sys.modules.get(self._package), "__file__", None) or ""):
            return False
        return set(_distributions().get(package, ())) <= set(_distributions().get(self._package, ()))

    def _is_own_module(self, module: ModuleType) -> bool:
        return self._is_own(module.__name__, vars(module).get("__file__"))

    def _of(self, value: Any) -> str:
        if value is None or type(value) in (bool, float, complex, str):
            return digest_of(ascii(value).encode())
        if type(value) is int:
            return digest_of(hex(value).encode())
        if type(value) in (bytes, bytearray):
            return digest_of(b"bytes" + value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "circle"
            self._seen[id(value)] = value, digest_of(" ".join(map(self._of, self._contents(value))).encode())
        return self._seen[id(value)][1]

    def _contents(self, value: Any) -> Iterable[Any]:
        """The values that make up this one."""
        kind = type(value)
        if kind in (list, tuple):
            return [kind.__name__, *value]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self._of, value))]  # Their order differs between processes.
        if kind in (dict, type(vars(object))):
            return ["dict", *itertools.chain(*value.items())]
        if kind is np.ndarray:
            return [
                str(value.dtype),
                value.shape,
                value.tolist() if value.dtype.hasobject else value.tobytes(),
            ]
        match value:
            case ModuleType():
                return self._module(value)
            case type():
                return self._class(value)
            case FunctionType():
                return self._function(value)
            case CodeType():
                arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames, value.co_freevars
                return [value.co_code, value.co_consts, value.co_names, value.co_exceptiontable, arguments]
            case property():
                return [value.fget, value.fset]
            case staticmethod() | classmethod():
                return [kind, value.__func__]
            case ctypes.CDLL():
                return [value._name, _content(value._name)]
        return self._instance(value)

    def _instance(self, value: Any) -> list[Any]:
        attributes = getattr(value, "__dict__", {})
        if "__wrapped__" in attributes:  # A decorator's cache or machine code adds nothing to its function.
            is_own = self._is_own(type(value).__module__)
            return [type(value), attributes if is_own else attributes["__wrapped__"]]
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # A lock or an open file has no value to compare.
            return [type(value), attributes]
        if isinstance(recipe, str):  # A compiled function is known by its name and its module.
            return [recipe, sys.modules.get(getattr(value, "__module__", None) or "")]
        return [type(value), *(list(part) if isinstance(part, Iterator) else part for part in recipe)]

    def _library(self, name: str | None) -> str:
        package = (name or "").partition(".")[0]
        # The journal has blocksim's own version apart.
        version = "" if package == "blocksim" else getattr(sys.modules.get(package), "__version__", "")
        return f"{package} {version}"

    def _enter(self, name: str | None) -> None:
        """Notes a module of the user's that the blocks reach."""
        if module := sys.modules.get(name or ""):
            self.modules[module.__name__] = module

    def _module(self, module: ModuleType) -> list[Any]:
        if not self._is_own_module(module):
            return [module.__name__, self._library(module.__name__)]
        self._enter(module.__name__)
        if is_compiled(module):
            return [_content(module.__file__)]
        return self._all_globals(vars(module))

    def _all_globals(self, namespace: dict[str, Any]) -> list[Any]:
        return [self._global(namespace, name) for name in sorted(namespace.keys() - _BOOKKEEPING)]

    def _global(self, namespace: dict[str, Any], name: str) -> tuple[str, str]:
        value = namespace[name]
        digest = self._of(value)
        if self._is_helper(value):
            self._enter(namespace.get("__name__"))
            file = namespace.get("__file__")
            self.parts.setdefault(f"'{name}' in {Path(file).name}" if file else f"'{name}'", digest)
        return name, digest

    def _class(self, kind: type) -> list[Any]:
        if not self._is_own(kind.__module__):
            return [kind.__qualname__, self._library(kind.__module__)]
        if module := sys.modules.get(kind.__module__):
            self._enter(kind.__module__)
            if is_compiled(module):
                return [kind.__name__, module]
        if kind is not self._root:
            self.parts.setdefault(f"the class {kind.__name__}", "")
        members = {name: vars(kind)[name] for name in sorted(vars(kind).keys() - _BOOKKEEPING)}
        return [kind.__name__, kind.__bases__, members]

    def _function(self, function: FunctionType) -> list[Any]:
        namespace, cells = function.__globals__, {}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
            with contextlib.suppress(ValueError):  # The variable has no value yet.
                cells[name] = cell.cell_contents
        if not self._is_own(namespace.get("__name__"), namespace.get("__file__")):
            # A library's decorator holds the user's function in its closure.
            return [function.__qualname__, self._library(namespace.get("__name__")), cells]
        self._enter(namespace.get("__name__"))
        for name, value in cells.items():
            if value is not self._root:
                self.parts.setdefault(f"'{name}' in {function.__name__}()", self._of(value))
        defaults = [function.__defaults__, function.__kwdefaults__]
        uses = self._uses(function.__code__, namespace)
        return [function.__code__, defaults, cells, vars(function), uses]

    def _uses(self, code: CodeType, namespace: dict[str, Any]) -> list[Any]:
        """The globals that the code reads and the modules that it imports, with those of inner functions."""
        found: list[Any] = []
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for index, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in namespace:
                found += self._read(namespace, step.argval, steps[index + 1 :])
            elif step.opname == "IMPORT_NAME":
                level, members = (earlier.argval for earlier in steps[index - 2 : index])
                name = "." * level + step.argval
                inner = [f"{name}{'.' * bool(step.argval)}{member}" for member in members or ()]
                found += self._import([name, *inner], namespace)
        if {"import_module", "__import__"} & set(code.co_names):
            texts = [*code.co_consts, *map(namespace.get, code.co_names)]
            found += self._import([text for text in texts if isinstance(text, str)], namespace)
        if any(step.opname == "LOAD_GLOBAL" and step.argval in _REFLECTION for step in steps):
            found += self._all_globals(namespace)
        return found + [self._uses(inner, namespace) for inner in code.co_consts if type(inner) is CodeType]

    def _read(self, namespace: dict[str, Any], name: str, following: list[dis.Instruction]) -> list[Any]:
        """A global. Of a module that is only asked for an attribute, that attribute alone counts."""
        for step in following:
            value = namespace[name]
            if not isinstance(value, ModuleType) or not self._is_own_module(value) or is_compiled(value):
                break
            if step.opname not in ("LOAD_ATTR", "LOAD_METHOD") or step.argval not in vars(value):
                break
            self._enter(value.__name__)
            namespace, name = vars(value), step.argval
        return [] if name in _BOOKKEEPING else [self._global(namespace, name)]

    def _import(self, names: list[str], namespace: dict[str, Any]) -> list[ModuleType]:
        """Imports those of the modules that are the user's, as the first run would, with their packages."""
        found = {}
        for name in names:
            # A name may be no module, and the run reports a module that fails to load.
            with contextlib.suppress(Exception):
                words = importlib.util.resolve_name(name, namespace.get("__package__")).split(".")
                top = None if words[0] in sys.modules else importlib.util.find_spec(words[0])
                places = [top.origin, *(top.submodule_search_locations or ())] if top else [None]
                if self._is_own(words[0], next(filter(None, places), None)):
                    for whole in itertools.accumulate(words, "{}.{}".format):
                        found[whole] = importlib.import_module(whole)
        self.imported |= found
        return list(found.values())


def is_compiled(module: ModuleType) -> bool:
    """Whether the module is an extension in machine code, whose contents Python cannot look into."""
    return Path(vars(module).get("__file__") or "").suffix in (".so", ".pyd")


def _content(file: str | None) -> bytes:
    try:
        return Path(file or "").read_bytes()
    except OSError:
        return b""
