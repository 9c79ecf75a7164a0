"""No folder grows beyond what a newcomer can take in at a glance."""

import os

from support import ROOT

MOST_FILES = 18
# diagrams/ is left out and stays flat: its examples are found by name, and users point at them by path.
TOPS = ("blocksim", "blocks", "gui", "tests", "docs", "scripts", "benchmarks")


def test_no_folder_has_too_many_files():
    counts = {
        os.path.relpath(folder, ROOT): sum(not name.startswith(".") for name in files)
        for top in TOPS
        for folder, _, files in os.walk(ROOT / top)
        if "__pycache__" not in folder
    }
    assert set(TOPS) <= set(counts)
    crowded = {folder: count for folder, count in counts.items() if count > MOST_FILES}
    assert crowded == {}, "group these folders' files by subject"
