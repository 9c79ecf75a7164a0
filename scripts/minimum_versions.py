"""Prints each dependency pinned to the oldest version that pyproject.toml allows, for pip's --constraint.

CONTRIBUTING.md shows how to run the tests with them.
"""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def pins(project: dict) -> list[str]:
    """`name==version` for every dependency, and for those of the extras that state a minimum."""
    required = project["dependencies"]
    optional = [each for extra in project["optional-dependencies"].values() for each in extra if ">=" in each]
    found = []
    for requirement in required + optional:
        match = re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)(?:,.*)?", requirement)
        if match is None:
            raise SystemExit(f"pyproject.toml: '{requirement}' states no minimum. Write it as name>=version.")
        found.append(f"{match[1]}=={match[2]}")
    return found


if __name__ == "__main__":
    content = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    print("\n".join(pins(content["project"])))
