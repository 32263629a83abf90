"""Turn the names of French's two-way sorted portfolios into rows and columns."""

import re
from collections import Counter

import pandas as pd

_CORNER_STEMS = {"SMALL": "ME", "BIG": "ME"}


def _level(word: str) -> tuple[str, int] | None:
    """A sort's name and bucket, with -1 for its top one: ME2, SMALL, LoBM, HiOP."""
    if word in _CORNER_STEMS:
        return _CORNER_STEMS[word], 1 if word == "SMALL" else -1
    if match := re.fullmatch(r"([A-Z]+)(\d+)", word):
        return match[1], int(match[2])
    if match := re.fullmatch(r"(LO|HI)([A-Z]+)", word):
        return match[2], 1 if match[1] == "LO" else -1
    return None


def portfolio_columns(names: list[str]) -> tuple[list[int], pd.MultiIndex] | None:
    """The order that lists portfolios row by row, and their labels; None if they are factors.

    The names decide, not the positions, so columns may have been moved or dropped.
    """
    parsed = [[_level(word) for word in re.split(r"[\s._]+", name.upper())] for name in names]
    pairs = [[level for level in levels if level] for levels in parsed]
    fits = [len(pair) == len(levels) == 2 for pair, levels in zip(pairs, parsed, strict=True)]
    if not any(fits):
        return None
    if not all(fits):
        raise ValueError(
            f"The column {names[fits.index(False)]!r} is not a two-way portfolio such as "
            "'ME2 BM3'. Remove it."
        )
    first, second = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    # In a 2 x 3 file the top column is only ever called Hi, so no number reveals it.
    two_rows = max(number for _, number in first) <= 2
    (row_stem, rows), (col_stem, cols) = _buckets(first, 2), _buckets(second, 3 if two_rows else 2)
    cells = list(zip(rows, cols, strict=True))
    if len(set(cells)) < len(cells):
        twice = next(name for name, cell in zip(names, cells, strict=True) if cells.count(cell) > 1)
        raise ValueError(f"The portfolio {twice!r} appears twice. Remove one.")
    order = sorted(range(len(cells)), key=cells.__getitem__)
    labels = [(f"{row_stem}{rows[i]}", f"{col_stem}{cols[i]}") for i in order]
    return order, pd.MultiIndex.from_tuples(labels, names=[row_stem, col_stem])


def _buckets(levels: list[tuple[str, int]], least_top: int) -> tuple[str, list[int]]:
    """One sort's name, and each portfolio's bucket in it."""
    stem = Counter(name for name, _ in levels).most_common(1)[0][0]
    top = max(least_top, *(number for _, number in levels))
    return stem, [top if number < 0 else number for _, number in levels]
