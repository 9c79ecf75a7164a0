"""Scatter tables: how often each pair of a significant height and a period occurs."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from blocksim.errors import InputError
from blocksim.files import cells
from blocksim.files.storage import Warn

from ..sea_states import PERIODS, Occurrences, all_periods
from . import names, scatter_words
from .matrices import TOTAL, Matrix, find_matrix
from .site_tables import ASK_PERIOD, impossible_share, in_hours, is_whole, numbers

_ASK_ROWS = "give --site-rows height or --site-rows period (`rows` in Python)"
# Coarse bins put a little of the weight in seas that are too steep to exist. More than this is no real site.
_IMPOSSIBLE = 0.2
# With this many heights, weights that rise to the highest one are no site's.
_RISING_HEIGHTS = 4
# With this many bins along an axis, cells that never fall may be running sums.
_SUMMED_BINS = 3
# No site's mean height is above this many metres.
_HIGHEST_MEAN = 5
# Rounded cells add up to their printed total within this share of the whole table.
_ROUNDING = 0.02


def is_scatter(matrix: Matrix) -> bool:
    """Whether the matrix names a height or a period, or has no names and could be a site's."""
    is_t = names.plain(matrix.corner) == "t" and "height" not in names.mentions(matrix.text)
    if is_t or names.plain(matrix.corner) == "time":
        return False
    return bool(names.mentions(matrix.text)) or not matrix.corner


def read_scatter(matrix: Matrix, path: Path, warn: Warn, period: str, rows: str) -> Occurrences:
    """The table's sea states, at the centres of its bins. `period` and `rows` say what it leaves unsaid."""
    scatter_words.check_axes(matrix, path)
    weights = np.nan_to_num(matrix.values(path, warn), posinf=-1)
    if (weights < 0).any():
        line = matrix.body[int((weights < 0).any(axis=1).argmax())][0]
        raise InputError(f"'{path}', line {line}: a scatter table has no negative cells. Mend the row.")
    scatter_words.check_cells(matrix, is_whole(weights.sum()), path, warn)
    _check_surroundings(matrix, weights, path, warn)
    unit = re.search(r"(?i)(?<![a-z])(cm|mm|ft|feet)\b", matrix.text)
    metres = names.METRES[unit[1].lower()] if unit else 1
    edges = scatter_words.edges(matrix)
    sides = {"height": (matrix.down, matrix.across), "period": (matrix.across, matrix.down)}
    binned = {
        name: [_bins(labels, edges.get(axis, "")) for axis, labels in zip(sides, both)]
        for name, both in sides.items()
    }
    layouts = {
        name: (_centres(binned[name][0], path) * metres, _centres(binned[name][1], path), own)
        for name, own in zip(sides, (weights, weights.T))
    }
    kind = _period(matrix, path, period)
    heights, periods, weights = layouts[rows := _rows(matrix, layouts, path, warn, rows)]
    _refuse_power_matrix(heights, weights, matrix.text, path)
    if not re.search("(?i)occurr", matrix.text):
        _refuse_running_sums(weights[np.argsort(heights)][:, np.argsort(periods)], sides[rows], path)
    for axis, bins, sums in zip(sides, binned[rows], (1, 0)):
        if (
            axis not in edges
            and {"upper", "lower"} & set(edges.values())
            and (bins[:, 0] == bins[:, 1]).all()
        ):
            warn(
                f"'{path.name}' has limits on one axis, but its {axis}s are read as centres. Write 'centre', "
                "'upper limit' or 'lower limit' after their name too."
            )
        _warn_of_bins(bins, weights.sum(axis=sums) / (weights.sum() or 1), path, warn)
    signs = "%" * any("%" in cell for _, row in matrix.body for cell in row)
    hours = in_hours(weights, matrix.text + signs, path, warn)
    row, column = np.nonzero(hours)
    own = all_periods({kind: periods[column]}, len(row))
    return Occurrences(path, "scatter table", heights[row], own, hours[row, column])


def _refuse_power_matrix(heights: np.ndarray, weights: np.ndarray, text: str, path: Path) -> None:
    """A device's power has the same layout as a site's hours, but it favours the highest seas."""
    totals, order = weights.sum(axis=1), np.argsort(heights)
    is_rising = (np.diff(totals[order]) >= 0).all() and np.ptp(totals) > 0
    is_high = totals @ heights > _HIGHEST_MEAN * totals.sum()
    is_site = is_whole(totals.sum()) or re.search(r"(?i)occurr|hours|count|probab|scatter|%", text)
    if len(heights) >= _RISING_HEIGHTS and (is_rising or is_high) and not is_site:
        raise InputError(
            f"'{path}' gives most to the highest seas, so it looks like a power matrix and not a site. If it "
            "is a scatter table, put 'occurrences' in a title row."
        )


def _refuse_running_sums(weights: np.ndarray, labels: tuple[np.ndarray, np.ndarray], path: Path) -> None:
    """Cumulative and exceedance tables never fall towards one side, and have the whole along that side."""
    if is_whole(weights.sum()) or min(weights.shape) < 2:
        return
    rising = []
    for own, bins in zip((weights, weights.T), labels):
        for way in (1, -1):
            steps = np.diff(own[::way], axis=0)
            if len(own) >= _SUMMED_BINS and (steps >= 0).all() and steps.any():
                side, is_open = own[::way][-1], np.isinf(bins[:, 0 if way == 1 else 1]).all()
                rising.append((way, is_open or is_whole(side.sum()), is_whole(side.max())))
    both = len(rising) == 2 and (rising[0][0] == rising[1][0] == 1 or rising[0][2])
    if both or any(is_summed for _, is_summed, _ in rising):
        raise InputError(
            f"'{path}' has cells that only grow towards one side, so it looks like a cumulative or "
            "exceedance table, or one of power. Give how often each sea occurs; if it does, put "
            "'occurrences' in a title row."
        )


def _check_surroundings(matrix: Matrix, weights: np.ndarray, path: Path, warn: Warn) -> None:
    """Refuses a second table or a row with a bad label, and compares the printed totals."""
    if find_matrix(matrix.after, "," if matrix.is_aligned else " "):
        raise InputError(f"'{path}' holds several tables, from line {matrix.after[0][0]}. Keep one of them.")
    end = matrix.start + len(matrix.across)
    for line, row in matrix.after:
        if sum(map(cells.is_number, (cell.removesuffix("%") for cell in row[matrix.start : end]))) < 2:
            continue
        text = " ".join(row[: matrix.start]).strip()
        if text and not TOTAL.fullmatch(text) and not text.startswith(("#", "%")) and re.search(r"\d", text):
            raise InputError(
                f"'{path}', line {line}: the label is not a number or a range such as 1-2. Mend it."
            )
        totals = np.nan_to_num(numbers([(line, row)], range(matrix.start, end), path, lambda _: None)[0])
        if not _agree(totals, weights.sum(axis=0)):
            warn(f"'{path.name}', line {line}: this row is not the sum of those above it, and was left out.")
        break
    beyond = [(line, row) for line, row in matrix.body if any(map(cells.is_number, row[end : end + 1]))]
    if beyond:
        totals = np.nan_to_num(numbers(matrix.body, [end], path, lambda _: None)[:, 0])
        if not _agree(totals, weights.sum(axis=1)):
            warn(f"'{path.name}': column {end + 1} is not the sum of those before it, and was left out.")


def _agree(totals: np.ndarray, sums: np.ndarray) -> bool:
    """Whether the totals are the sums, in the same unit or as shares."""
    return bool(np.abs(totals / (totals.sum() or 1) - sums / (sums.sum() or 1)).max() < _ROUNDING)


def _bins(labels: np.ndarray, edge: str) -> np.ndarray:
    """The bins, where the labels are "upper" or "lower" limits, or a series such as `<1, <2, <3`."""
    bins = labels.copy()
    for side, name, beyond in ((0, "upper", -np.inf), (1, "lower", np.inf)):
        if edge == name:
            bins[labels[:, 0] == labels[:, 1], side] = beyond
        chain = np.flatnonzero(bins[:, side] == beyond)
        chain = chain[np.argsort(bins[chain, 1 - side])][:: -1 if side else 1]
        if np.diff(bins[chain, 1 - side]).all():
            bins[chain[1:], side] = bins[chain[:-1], 1 - side]
    return bins


def _centres(bins: np.ndarray, path: Path) -> np.ndarray:
    """An open bin is taken to be as wide as its neighbour."""
    centres = bins.mean(axis=1)
    closed = np.flatnonzero(np.isfinite(centres))
    for index in np.flatnonzero(~np.isfinite(centres)) if len(closed) else ():
        edge = bins[index][np.isfinite(bins[index])][:1].sum()
        half = abs(centres[closed[np.abs(closed - index).argmin()]] - edge)
        centres[index] = edge + half if bins[index, 1] == np.inf else max(edge - half, edge / 2)
    steps = np.diff(centres) if np.isfinite(centres).all() else np.zeros(1)
    if not ((steps > 0).all() or (steps < 0).all()) or centres.min() < 0:
        raise InputError(
            f"'{path}' looks like a scatter table, but its labels do not rise or fall in order. Label each "
            "row and column once, with a centre such as 1.25 or a range such as 1.0-1.5."
        )
    return centres


def _warn_of_bins(bins: np.ndarray, shares: np.ndarray, path: Path, warn: Warn) -> None:
    if share := shares[bins[:, 1] == np.inf].sum():
        warn(f"'{path.name}': {share:.2%} of the time is in an open bin, taken to be as wide as the last.")
    if ((bins == 0).all(axis=1) & (shares > 0)).any():
        warn(
            f"'{path.name}': labels are read as the centres of bins, and one is 0. If they are edges, write "
            "ranges such as 0-0.5."
        )


def _period(matrix: Matrix, path: Path, given: str) -> str:
    labels = " | ".join((matrix.corner, matrix.above, matrix.beside))
    for text in (labels, matrix.title):
        if kinds := set(names.mentions(text)) & set(PERIODS):
            break
    if given and len(kinds) == 1 and given not in kinds:
        raise InputError(
            f"'{path}' says that it has the {PERIODS[kinds.pop()][1]}, not {given}. Mend either."
        )
    if not given and len(kinds) != 1:
        raise InputError(
            f"'{path}' looks like a scatter table, but does not say which period it has. {ASK_PERIOD}"
        )
    return given or kinds.pop()


def _rows(
    matrix: Matrix, layouts: Mapping[str, tuple[np.ndarray, ...]], path: Path, warn: Warn, given: str
) -> str:
    """What the rows are, by the labels and by which way round the seas can exist."""
    possible = [
        name
        for name, (heights, periods, weights) in layouts.items()
        if impossible_share(*np.broadcast_arrays(heights[:, None], periods, weights)) < _IMPOSSIBLE
    ]
    corner, above, beside = (
        list(dict.fromkeys("height" if own == "height" else "period" for own in names.mentions(text)))
        for text in (matrix.corner, matrix.above, matrix.beside)
    )
    opposite = [name for name in layouts if len(above) == 1 and name not in above]
    said = given or next(iter(beside if len(beside) == 1 else opposite or corner), "")
    if said in possible:
        return said
    if not possible or given:
        raise InputError(
            f"'{path}' has seas too steep or too high to exist, if its rows are {said or 'height'}s. Check "
            "the labels, and name a unit other than metres, as in 'Hs (cm)'."
        )
    if len(possible) > 1:
        raise InputError(
            f"'{path}' does not say whether its rows are heights or periods. Write 'Hs/Tp' or 'Tp/Hs' in "
            f"its corner, rows first, or {_ASK_ROWS}."
        )
    warn(
        f"'{path.name}': the rows are taken for {possible[0]}s, since the other way round its seas would be "
        f"too steep to exist. To say so yourself, {_ASK_ROWS}."
    )
    return possible[0]
