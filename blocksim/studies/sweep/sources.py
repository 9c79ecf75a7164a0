"""All that a sweep's figures depend on: the diagram, the files that it reads and the user's own blocks."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import json
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from blocksim.errors import InputError
from blocksim.limits import DATA_BYTES
from blocksim.model import registry
from blocksim.model.block import Block
from blocksim.model.diagram import Diagram
from blocksim.model.parameters import locate
from blocksim.version import __version__

from .runs import at_point

_COSMETIC = ("$schema", "name", "description", "notes", "log")


class Sources:
    def __init__(self, diagram: Diagram, vary: Mapping[str, Sequence[Any]]) -> None:
        self.diagram = diagram
        self._vary = vary

    @functools.cached_property
    def files(self) -> dict[Path, tuple[str, bytes]]:
        """Each file that some run reads: a label that stays when the project is moved, and its content."""
        first = {name: values[0] for name, values in self._vary.items()}
        points = [first] + [
            first | {name: value}
            for name, values in self._vary.items()
            for value in values
            if isinstance(value, str)
        ]
        found: dict[Path, tuple[str, bytes]] = {}
        for point in points:
            for holder, key, scope in at_point(self.diagram, point).file_settings():
                # The run that needs a missing file reports it.
                with contextlib.suppress(InputError, OSError):
                    named = Path(os.path.abspath(locate(holder[key], scope.folder)))
                    for path in _with_companions(named) if holder[key].strip() else ():
                        if path not in found and path.is_file() and path.stat().st_size <= DATA_BYTES:
                            beside = os.path.relpath(path, named)
                            label = holder[key] if beside == "." else f"{holder[key]}: {beside}"
                            found[path] = label, path.read_bytes()
        return found

    @functools.cached_property
    def own_blocks(self) -> list[type[Block]]:
        """The block types in use that are not ours."""
        texts = [json.dumps(self.diagram.to_dict()).encode()]
        texts += [
            content for _, content in self.files.values() if content.lstrip(b"\xef\xbb\xbf \r\n")[:1] == b"{"
        ]
        return [
            kind
            for name, kind in registry.block_types().items()
            if not kind.__module__.startswith("blocksim.")
            and any(json.dumps(name).encode() in t for t in texts)
        ]

    def fingerprints(self) -> dict[str, str]:
        """A digest of each thing by name. Layout and the values that are varied do not count."""
        content = _essence(at_point(self.diagram, dict.fromkeys(self._vary, 0)).to_dict())
        parts = {"the diagram": json.dumps(content, sort_keys=True), "blocksim's version": __version__}
        parts |= {f"the block {kind.__name__}": _source(kind) for kind in self.own_blocks}
        data = {name: text.encode(errors="replace") for name, text in parts.items()}
        data |= {f"the file '{label}'": content for label, content in self.files.values()}
        return {name: hashlib.sha256(content).hexdigest()[:24] for name, content in data.items()}

    def packed_blocks(self) -> bytes:
        """The user's blocks by value, since another process may be unable to import them."""
        if not self.own_blocks:
            return b""
        import cloudpickle

        modules = {sys.modules[k.__module__] for k in self.own_blocks if k.__module__ in sys.modules}
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(self.own_blocks)
        except Exception as error:  # Pickling runs the objects' own code.
            raise InputError(
                f"your own blocks cannot be sent to another process: {error}. Run the sweep with one job."
            ) from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def _with_companions(path: Path) -> list[Path]:
    """Some formats spread over several files. A block type that reads one says which they are."""
    finders = {getattr(kind, "companion_files", None) for kind in registry.block_types().values()}
    return [path, *sorted({Path(os.path.abspath(p)) for finder in finders if finder for p in finder(path)})]


def _essence(content: dict[str, Any]) -> dict[str, Any]:
    def settings(block: dict[str, Any]) -> dict[str, Any]:
        return {
            name: _essence(value) if isinstance(value, dict) and "blocks" in value else value
            for name, value in block.get("params", {}).items()
        }

    return {key: value for key, value in content.items() if key not in _COSMETIC} | {
        "blocks": [
            [name, block["type"], settings(block)] for name, block in content.get("blocks", {}).items()
        ],
        "wires": sorted([wire["from"], wire["to"]] for wire in content.get("wires", [])),
    }


def _source(kind: type[Block]) -> str:
    """A file of blocks counts as a whole; of a script, which also holds the sweep, only the class does."""
    try:
        whole = Path(inspect.getfile(kind)) in registry.registered_files()
        return Path(inspect.getfile(kind)).read_text(errors="replace") if whole else inspect.getsource(kind)
    except (OSError, TypeError):
        codes = [member.__code__ for member in vars(kind).values() if inspect.isfunction(member)]
        return repr(
            [(c.co_code, c.co_names, [k for k in c.co_consts if not inspect.iscode(k)]) for c in codes]
        )
