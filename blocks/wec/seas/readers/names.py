"""What spreadsheets, buoys and hindcasts call heights, periods and weights."""

from __future__ import annotations

import re
import unicodedata

METRES = {"m": 1, "meter": 1, "metre": 1, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048}

# These match a whole name without its punctuation, so the heights of swell and the like are left out.
_PREFIX = r"(?:seasurface)?(?:spectral)?(?:wave)?"
_MOMENT = r"meanperiodfromvariancespectraldensity%sfrequencymoment"
_NAMES = {
    "height": r"hs|hsig|hsign|hm0|hmo|h13|swh|vhm0|vavh|wvht|wssh|whth"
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
_PATTERNS = {role: re.compile(f"{_PREFIX}(?:{pattern})") for role, pattern in _NAMES.items()}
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
    if found := [each.strip() for each in _BRACKETS.findall(name) if not _role(plain(each)) or len(each) < 2]:
        return found[-1]
    return match[1] if (match := _UNIT_AT_END.search(name)) and name != "h_s" else ""


def role(name: str) -> tuple[str, str]:
    """What a column holds, and the number of its site, as in `peak_period_0`. Both may be empty.

    It is "height", "weight", a kind of period, "fp", or "period" where the kind is not said.
    """
    if name.strip("# ") == "%":
        return "weight", ""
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
