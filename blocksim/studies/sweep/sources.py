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
    """The inputs of a sweep, for sending them to other processes and for noticing that they have changed."""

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
        """The user's own block types that the diagram, or a subsystem's file, names."""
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
        """A SHA-256 digest of each input, by its name in messages. Layout and varied values do not count."""
        content = _without_layout(at_point(self.diagram, dict.fromkeys(self._vary, 0)).to_dict())
        parts = {"the diagram": json.dumps(content, sort_keys=True), "blocksim's version": __version__}
        parts |= {f"the block {kind.__name__}": _source(kind) for kind in self.own_blocks}
        data = {name: text.encode(errors="replace") for name, text in parts.items()}
        data |= {f"the file '{label}'": content for label, content in self.files.values()}
        return {name: hashlib.sha256(content).hexdigest()[:24] for name, content in data.items()}

    def packed_blocks(self) -> bytes:
        """The user's block types, pickled by value, since another process may be unable to import them."""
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
    """The path, and the other files of a format that has several. Block types say which those are."""
    finders = {getattr(kind, "companion_files", None) for kind in registry.block_types().values()}
    return [path, *sorted({Path(os.path.abspath(p)) for finder in finders if finder for p in finder(path)})]


def _without_layout(content: dict[str, Any]) -> dict[str, Any]:
    """A diagram's content without what cannot change a metric, such as positions and notes."""

    def settings(block: dict[str, Any]) -> dict[str, Any]:
        return {
            name: _without_layout(value) if isinstance(value, dict) and "blocks" in value else value
            for name, value in block.get("params", {}).items()
        }

    return {key: value for key, value in content.items() if key not in _COSMETIC} | {
        "blocks": [
            [name, block["type"], settings(block)] for name, block in content.get("blocks", {}).items()
        ],
        "wires": sorted([wire["from"], wire["to"]] for wire in content.get("wires", [])),
    }


def _source(kind: type[Block]) -> str:
    """The code of a user's block type, for its fingerprint.

    A file given to `--blocks` counts as a whole. In a script only the class counts, since the script also
    holds the sweep. Where there is no source, the bytecode stands in.
    """
    try:
        whole = Path(inspect.getfile(kind)) in registry.registered_files()
        return Path(inspect.getfile(kind)).read_text(errors="replace") if whole else inspect.getsource(kind)
    except (OSError, TypeError):
        codes = [member.__code__ for member in vars(kind).values() if inspect.isfunction(member)]
        return repr(
            [(c.co_code, c.co_names, [k for k in c.co_consts if not inspect.iscode(k)]) for c in codes]
        )
