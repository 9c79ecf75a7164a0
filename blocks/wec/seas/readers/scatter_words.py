"""What a scatter table's title and labels say of its cells, its axes and the edges of its bins."""

from __future__ import annotations

import re
from pathlib import Path

from blocksim.errors import InputError, brief
from blocksim.files.storage import Warn

from . import names
from .matrices import Matrix

_ENERGY = (
    r"(?<!of )(?:(?:total|annual|wave|mean|incident) )*(?:energy|power|flux)\b"
    r"(?![ _-]?(?:\(?wave\)? )?(?:period|cent[er]|test|site|conver|resource|lab|device|project|ltd|inc\b))"
)
_ANY_ENERGY = _ENERGY.removeprefix("(?<!of )")
# A figure after the words makes them a note about the site, as in `Annual energy: 250 MWh/m`.
_NO_FIGURE = r"(?![^|]*\d ?[kmg]w)"
_OTHER_CELLS = re.compile(
    r"(?i)\b[kmg]wh?\b(?! ?/ ?m)|power matrix|capture (width|length)|efficiency|return period|persistence"
    r"|cumulat\w+|\bcum\b|\bcdf\b|(non-?)?exceed[ae]nce|(probability|time|%) (of )?exceed\w+"
    rf"|(contributions?|shares?|percent(age)?|fraction|proportion|distribution|%) (to|of) (the )?"
    rf"{_ANY_ENERGY}"
    rf"|\b{_ANY_ENERGY}[ -]?([(\[]?(in )?%|contribution|share|weighted|distribution|matrix|percent|fraction)"
    rf"|of (the )?(total|annual) energy|weighted by {_ANY_ENERGY}|(?<!\d)(?<!\d )\b[kmg](wh|j) ?/ ?m"
)
_PERHAPS_ENERGY = re.compile(rf"(?i)\b{_ENERGY}{_NO_FIGURE}|(?<!\d)(?<!\d )\bk?w ?/ ?m\b")
_OCCURRENCE = re.compile(r"(?i)occurr?[ea]n|hours|\bcounts?\b|probab|frequency|number of|of (the )?time")
_OTHER_HEIGHT = re.compile(
    r"(?i)(?<![a-z])(h[ _]?\{?(max|rms|mean|avg?|m(?![ _]?[0o])|1/10+|10)(?![a-z\d])"
    r"|(max(imum|\.)?|rms|mean|average|individual|crest)[ _](wave[ _])?heights?)"
)
_SIGNIFICANT = re.compile(r"(?i)(?<![a-z])(h_?\{?(s|m0|mo|sig)|swh|vhm0|wvht)(?![a-z])|signific")
_OTHER_QUANTITY = (
    r"wind(?![ _-]?(sea|wave))|(?<!all )(?<!omni-)(dir(ections?|n|p|m)?|sectors?|headings?)(?![a-z])|speed"
)
_OTHER_AXIS = re.compile(
    rf"(?i)(?<![a-z])({_OTHER_QUANTITY}|(?<!all )(?<!per )(?<!/)years?\b|(?<!all )(month|season)|(?<=\)/)year"
    r"|(?<=hs/)year|current|depth|duration|steepness|bearing|theta|θ|(mwd|vmdr|dp|u10|ws|wspd|deg(rees)?|knots"
    r"|kts?|m/s)(?![a-z]))|°"
)
_OTHER_AXIS_IN_TITLE = re.compile(
    rf"(?i)(?<![a-z])({_OTHER_QUANTITY}|(by|and|vs\.?|versus) (month|season|year))"
)
_LIMIT = r"[ _-](?:(?:bin|class|interval) )?(?:limit|bound(?:ar(?:y|ie))?|edge|end|value)(s?)\b(?![ :=]*\d)"
_EDGES = {
    "centre": re.compile(r"(?i)(?:cent(?:re|er)|mid[ -]?(?:point|value))(s?)\b"),
    "upper": re.compile(rf"(?i)(?:upper|top|right){_LIMIT}"),
    "lower": re.compile(rf"(?i)(?:lower|bottom|left){_LIMIT}"),
}
# Beside the labels a word or a sign is enough. In a title these may mean anything.
_SHORT_EDGES = {
    "upper": re.compile(r"(?i)(?<![a-z])(?:upper|max|up to|less than|below|under)(?![a-z])|[<≤]"),
    "lower": re.compile(r"(?i)(?<![a-z])(?:lower|min|from|more than|above|over)(?![a-z])|[>≥](?<!->)"),
}
_AXES = ("height", "period")


def _labels(matrix: Matrix) -> str:
    return " | ".join((matrix.corner, matrix.above, matrix.beside))


def _axes(text: str) -> set[str]:
    return {"height" if own == "height" else "period" for own in names.mentions(text)}


def says_occurrence(matrix: Matrix) -> bool:
    return bool(_OCCURRENCE.search(matrix.text))


def check_axes(matrix: Matrix, path: Path) -> None:
    """Raises InputError if an axis is named as something other than a significant height or a period."""
    labels = _labels(matrix)
    for text in (labels, matrix.text):
        if (other := _OTHER_HEIGHT.search(text)) and not _SIGNIFICANT.search(text):
            raise InputError(
                f"'{path}' is a table of {brief(other[0])}, not of the significant height. Give the site's "
                "table of Hs, or convert the labels and name them 'Hs'."
            )
    if len(set(names.mentions(matrix.corner)) - {"period"}) > 1 and "height" not in _axes(matrix.text):
        raise InputError(f"'{path}' is a table of two periods. Give the site's table of Hs against one.")
    others = ((labels, _OTHER_AXIS), (labels, _OTHER_HEIGHT), (matrix.text, _OTHER_AXIS_IN_TITLE))
    for text, pattern in others:
        if (other := pattern.search(text)) and len(_axes(text)) < len(_AXES):
            raise InputError(
                f"'{path}' is a table by {brief(other[0])}, not by wave height and period. Give the site's "
                "table of Hs against Tp, Te or Tz, or its time series."
            )


def check_cells(matrix: Matrix, is_whole: bool, path: Path, warn: Warn) -> None:
    """Raises InputError if the cells are said not to be occurrences. `is_whole` if their sum suits those."""
    other = _OTHER_CELLS.search(matrix.text)
    # A row of names above the table, such as the site's place and its mean power, is no title.
    text = _labels(matrix) if re.search(r"(?i)\blat(itude)?\b", matrix.title) else matrix.text
    if not other and not says_occurrence(matrix) and (other := _PERHAPS_ENERGY.search(text)) and is_whole:
        warn(
            f"'{path.name}' says {brief(other[0])}, but its cells are read as how often each sea occurs. If "
            "they are, put 'occurrences' in a title row; shares of energy would overstate the yield."
        )
    elif other:
        raise InputError(
            f"'{path}' says '{other[0]}', so its cells are not how often each sea occurs. Give the scatter "
            "table; if this is one, remove those words."
        )


def edges(matrix: Matrix) -> dict[str, str]:
    """Whether the labels of "height" and of "period" are "upper" or "lower" limits or a "centre", if said."""
    said: dict[str, str] = {}
    shared: dict[str, str] = {}
    for text, is_label in ((_labels(matrix), True), (matrix.title, False)):
        for part in re.split(r"[|/\\;,]| vs\.? | by ", text):
            own = _axes(part)
            found = [(edge, match) for edge, pattern in _EDGES.items() if (match := pattern.search(part))]
            for edge, match in found[-1:]:
                said = dict.fromkeys(own, edge) | said
                # `Hs/Tp (upper limits)` speaks of both axes, and so does a note that names neither.
                if not own or match[1] and len(_axes(text)) > 1:
                    shared = dict.fromkeys(_AXES, edge) | shared
            short = [edge for edge, pattern in _SHORT_EDGES.items() if pattern.search(part)]
            if is_label and not found and len(short) == 1 and not re.search(r"(?<![a-z\d])\d", part.lower()):
                said = dict.fromkeys(own, short[0]) | said
    return shared | said
