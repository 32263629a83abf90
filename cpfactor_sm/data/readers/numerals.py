"""Read numbers written with either decimal mark, and refuse those that could mean two things."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...numerics.types import FloatArray

_MISSING = {"", "na", "n/a", "nan", "null", "none", ".", "..", "-", "--", "#n/a", "<na>", "\u2014"}
_GROUPED = r"[1-9]\d{{0,2}}(?:[{group} '\u2019\xa0\u202f]\d{{3}})+"
_NUMBER = r"[-+]?(?:(?:" + _GROUPED + r"|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
_PATTERNS = {
    mark: re.compile(_NUMBER.format(mark=mark, group=group)) for mark, group in (".,", ",.")
}


def read_numbers(
    cells: Sequence[Any], lines: Sequence[int], delimiter: str | None, decimal: str | None = None
) -> FloatArray:
    """Cells as floats, with NaN for the usual spellings of a gap. One mark must fit them all."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    values = np.full(len(cells), np.nan)
    texts = {}
    for place, cell in enumerate(cells):
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            values[place] = cell
        elif (text := str(cell).replace("\u2212", "-")).casefold() not in _MISSING:
            texts[place] = text
    misfits = {
        mark: [place for place, text in texts.items() if not _PATTERNS[mark].fullmatch(text)]
        for mark in decimal or ".,"
    }
    mark = min(misfits, key=lambda key: len(misfits[key]))
    if misfits[mark]:
        place = misfits[mark][0]
        raise ValueError(
            f"Line {lines[place]} has {texts[place]!r}, which is not a number with the decimal "
            f"mark {mark!r}. Write plain numbers in one style, and leave missing ones empty."
        )
    if len(misfits) == 2 and not any(misfits.values()):
        # Every mark is followed by three digits. Only a point in a comma-separated file is plain.
        marks = "," if delimiter == "," else ".,"
        for place, text in texts.items():
            if any(character in text for character in marks):
                raise ValueError(
                    f"In {text!r} on line {lines[place]}, the mark may set off decimals or "
                    "thousands. Pass decimal (--decimal) as '.' or ','."
                )
    digits = str.maketrans(mark, ".", ".,".replace(mark, "") + " '\u2019\xa0\u202f")
    values[list(texts)] = [float(text.translate(digits)) for text in texts.values()]
    return values
