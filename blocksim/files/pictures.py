"""Saves a Matplotlib figure, in fonts that have the letters of its text."""

from __future__ import annotations

import contextlib
import functools
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from blocksim.errors import Notice

from .storage import replacing

# Matplotlib joins Arabic letters, and writes from right to left, from this version on.
_SHAPING_VERSION = (3, 11)
# A warning quotes no more names than this, so that it can be read.
_MOST_QUOTED = 3


def save_figure(figure: Any, path: Path, dpi: int) -> None:
    """Writes the figure atomically. A Notice names any text that no installed font can show."""
    import matplotlib
    from matplotlib.text import Text

    unreadable = []
    for text in (text for text in figure.findobj(Text) if not text.get_text().isascii()):
        families, is_whole = _families_for(text.get_text(), text.get_fontproperties())
        text.set_fontfamily([*text.get_fontfamily(), *families])
        if not is_whole:
            unreadable.append(text.get_text())
    with warnings.catch_warnings(), replacing(path) as scratch:
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(scratch, dpi=dpi)
    _tell(
        unreadable,
        f"no installed font has all the letters of {{}}, so '{_escaped(path.name)}' shows boxes for some. "
        "Install a font for that script, such as one of the Noto family.",
    )
    if matplotlib.__version_info__[:2] < _SHAPING_VERSION:
        texts = [text.get_text() for text in figure.findobj(Text)]
        _tell(
            [text for text in texts if {"R", "AL"} & set(map(unicodedata.bidirectional, text))],
            "this Matplotlib draws {} from left to right, with its letters apart. Install 3.11 or later.",
        )


def _escaped(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


def _tell(texts: list[str], message: str) -> None:
    if texts:
        quoted = [f"'{text}'" for text in dict.fromkeys(texts)]
        more = f" and {len(quoted) - _MOST_QUOTED} more" * (len(quoted) > _MOST_QUOTED)
        warnings.warn(message.format(", ".join(quoted[:_MOST_QUOTED]) + more), Notice, stacklevel=3)


def _families_for(text: str, font: Any) -> tuple[list[str], bool]:
    """The font families that the text needs beside its own `font`, and whether they have every letter."""
    from matplotlib.font_manager import findfont

    # Spaces and marks of direction need no glyph.
    missing = {ord(letter) for letter in text if unicodedata.category(letter)[0] not in "CZ"}
    missing -= _letters_in(findfont(font))
    families = []
    for family, file in _installed_fonts() if missing else ():
        if missing & _letters_in(file):
            # Matplotlib chooses among a family's files, and its italic may lack what its upright has.
            choice = font.copy()
            choice.set_family(family)
            if family not in families and missing & (letters := _letters_in(findfont(choice))):
                families.append(family)
                missing -= letters
        if not missing:
            break
    return families, not missing


def _installed_fonts() -> Iterator[tuple[str, str]]:
    """The family and the file of each font, with those installed since Matplotlib made its list."""
    from matplotlib import font_manager

    fonts = font_manager.fontManager
    for file in set(font_manager.findSystemFonts()) - {entry.fname for entry in fonts.ttflist}:
        with contextlib.suppress(Exception):  # It may be damaged, or have only bitmaps.
            fonts.addfont(file)
    for entry in sorted(fonts.ttflist, key=lambda entry: ("Sans" not in entry.name, entry.name)):
        # Matplotlib's last resort has a box for every letter, and its TeX fonts have theirs out of place.
        if not entry.name.lstrip(".").startswith(("Last Resort", "LastResort", "cm")):
            yield entry.name, entry.fname


@functools.lru_cache(maxsize=16)
def _letters_in(file: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(FT2Font(str(file)).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()
