"""What spreadsheets, buoys and hindcasts call heights, periods and weights."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

METRES = {"m": 1, "meter": 1, "metre": 1, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048}

# These match a whole name without its punctuation, so the heights of swell and the like are left out.
_PREFIX = r"(?:seasurface)?(?:spectral)?(?:wave)?"
_MOMENT = r"meanperiodfromvariancespectraldensity%sfrequencymoment"
_NAMES = {
    "height": r"hs|hsig|hsign|hm0|hmo|h13|swh|vhm0|vavh|wvht|wssh|whth|vcar"
    r"|(?:total)?sig(?:nificant)?(?:wave)?height(?:ofcombinedwindwavesandswell)?|height",
    "te": r"te|tm10|tmm10|t0m1|tm0m1|vtm10|(?:mean)?(?:wave)?energy(?:wave)?period|" + _MOMENT % "inverse",
    "tp": r"tp|tpeak|rtpeak|tpsmoo|tps|tpp|pp1d|vtpk|dpd|pwp|wppe|perpw|(?:peak|dominant)(?:wave)?period"
    r"|periodatvariancespectraldensitymaximum",
    "tz": r"tz|t02|tm02|tm2|mp2|vtm02|vtza|apd|(?:mean|average)?zero(?:up|down)?cross(?:ing)?(?:wave)?period|"
    + _MOMENT % "second",
    "tm01": r"tm01|t01|tm1|mp1|vtm01|(?<=wave)ta|meanabsoluteperiod|" + _MOMENT % "first",
    "fp": r"fp|peakfreq(?:uency)?",
    "period": r"t|tm|tmean|tav|tavg|ts|mwp|per|(?:mean|average|avg)?(?:wave)?period",
    "weight": r"(?:annual|relative|rel|joint|total)?(?:weight(?:ing)?s?|w|p|n|prob(?:ability|abilities)?"
    r"|counts?|occurr?[ea]nces?|occ|hours|hrs|percent(?:age)?|pct|fraction|share|freq(?:uency)?|number|jpd"
    r"|duration)(?:ofoccurr?ences?|ofhours|oftime|(?:per|a)?(?:year|yr))?",
}
_WHOLE_SEA = "(?:total|tot|combined|comb|overall)(?:sea)?"
_PATTERNS = {
    role: re.compile(f"(?:{_WHOLE_SEA})?{_PREFIX}(?:{pattern})(?:{_WHOLE_SEA})?")
    for role, pattern in _NAMES.items()
}
_PART = re.compile(r"(?i)(?<![a-z])(?:swell(?:[ _]?\d)?|wind(?:[ _-]?(?:sea|waves?))?|sea|ww|sw\d?)(?![a-z])")
_BOUND = re.compile(
    r"(?i)(?<![a-z])(?:bin[ _])?(?:(min|lower|low|lo|from|start|left)|max|upper|high|hi|to|end|right)"
    r"(?:[ _](?:limit|bound|edge))?(?![a-z])|(?<=[sp0ez])(?:(min)|max)(?![a-z])"
)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_UNIT_AT_END = re.compile(r"[ _,/]+(?:in )?(m|cm|mm|ft|feet|met[er]+s?|s|sec|seconds?|hz|h|%)$")
# The most words in a name that is looked for inside a title.
_LONGEST_NAME = 4


def plain(name: str) -> str:
    """A name in lower case, without its unit or punctuation."""
    name = _BRACKETS.sub("", unicodedata.normalize("NFKC", name).lower()).strip("#' ")
    short = re.sub(r"[\W_]+", "", _UNIT_AT_END.sub("", name))
    # The last letter of `H_s` is no unit.
    return re.sub(r"[\W_]+", "", name) if re.fullmatch(r"[ht]_s", name) else short


def unit(name: str) -> str:
    """The unit in a name's last brackets, or at its end; else empty."""
    name = name.lower().strip()
    inside = [each for each in _BRACKETS.findall(name) if not re.fullmatch(_WHOLE_SEA, plain(each))]
    if found := [each.strip() for each in inside if not _role(plain(each)) or len(each) < 2]:
        return found[-1]
    return match[1] if (match := _UNIT_AT_END.search(name)) and name != "h_s" else ""


def role(name: str) -> tuple[str, str]:
    """What a column holds, and the number of its site, as in `peak_period_0`. Both may be empty.

    It is "height", "weight", a kind of period, "fp", or "period" where the kind is not said.
    """
    if name.strip("# ") == "%":
        return "weight", ""
    if any(_PART.fullmatch(each) or _BOUND.fullmatch(each) for each in _BRACKETS.findall(name)):
        return "", ""
    found = _role(plain(name))
    if found in ("", "period") and not re.search(r"(?i)swell|wind|max|sea\b", name):
        # A symbol may stand beside the words, as in `Mean period (Tz)` or `Significant wave height, Hs`.
        for between in (r"[()\[\],:]", r" (?=[^\s(\[]+ *(?:[(\[].*)?$)"):
            parts = [plain(part) for part in re.split(between, name)]
            roles = [
                _role(part) for part in parts if len(part) > 1 and part not in (*METRES, "sec", "seconds")
            ]
            if len(roles) > 1 and all(roles) and len(kinds := set(roles) - {"period"}) == 1:
                found = kinds.pop()
    if not found and (numbered := re.fullmatch(r"(.+)_(\d+)", _BRACKETS.sub("", name).strip())):
        return _role(plain(numbered[1])), numbered[2]
    return found, ""


def part_of_sea(name: str) -> tuple[str, str]:
    """The swell or wind sea that a name such as `Hs_swell` is about, and the rest of it; or "" and itself."""
    if role(name)[0] or not (match := _PART.search(name)):
        return "", name
    return plain(match[0]), _without(match)


def bin_edges(header: Sequence[str]) -> dict[int, tuple[int, str]]:
    """For a column such as `Hs_min` in a weighted list: the column of the upper edges, and the name `Hs`."""
    roles = [role(name)[0] for name in header]
    sides: dict[bool, dict[str, tuple[int, str]]] = {True: {}, False: {}}
    for index, name in enumerate(header if "weight" in roles else ()):
        match = None if roles[index] else _BOUND.search(name)
        if match and (own := role(_without(match))[0]) and own not in roles:
            sides[bool(match[1] or match[2])][own] = index, _without(match)
    return {
        low: (sides[False][own][0], name) for own, (low, name) in sides[True].items() if own in sides[False]
    }


def _without(match: re.Match[str]) -> str:
    rest = match.string[: match.start()].rstrip("_ ") + " " + match.string[match.end() :].lstrip("_ ")
    return re.sub(r"[(\[] *[)\]]", "", rest).strip()


def _role(name: str) -> str:
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(name)), "")


def mentions(text: str) -> list[str]:
    """The heights and the kinds of period that a title or a label names, in order."""
    text = re.sub(r"(?i)\b([ht])_\{?|\b(tm)-(?=1)", r"\1\2", unicodedata.normalize("NFKC", text))
    words = re.findall(r"[a-z0-9]+", re.sub(r"(?i)(tm-?1),0", r"\g<1>0", text).lower())
    found, start = [], 0
    while start < len(words):
        for count in range(_LONGEST_NAME, 0, -1):
            name = "".join(words[start : start + count])
            what = "height" if name == "h" and len(words) < _LONGEST_NAME + 1 else _role(name)
            if what not in ("", "weight", "fp") and name != "per":
                found.append(what)
                break
        start += count
    return found


def metres(written: str) -> float | None:
    """The metres in a unit of height, which is 1 if none is written, and None if it is unknown."""
    return 1 if written in ("", "-") else METRES.get(written) or METRES.get(written.removesuffix("s"))
