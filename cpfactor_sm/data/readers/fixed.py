"""The headers of French's fixed-width files, in which spaces part words as well as columns."""

import re
from typing import Any

from .sheet import Sheet

# How the preamble names each sort, the more specific first.
_SORTS = {
    "PRIOR": "prior",
    "BM": r"\bBE/?ME\b|book.to.market",
    "OP": r"\bOP\b|profitab",
    "INV": r"\bINV\b|investment",
}


def _is_data(cells: list[Any]) -> bool:
    dated = re.fullmatch(r"\d{4}|\d{6}|\d{8}", cells[0])
    return bool(dated) and len(cells) > 1 and not re.search("[a-df-z]", "".join(cells), re.I)


def with_whole_headers(source: Sheet) -> Sheet:
    """The rows as the CSV file has them: a name for each column, and other text in one cell."""
    data = [_is_data(cells) for cells in source.rows]
    rows = [
        cells if kept else [" ".join(cells)] for cells, kept in zip(source.rows, data, strict=True)
    ]
    preamble = " ".join(row[0] for row in rows[: data.index(True) if any(data) else 0])
    dropped = set()
    for i in range(1, len(rows)):
        if data[i] and not data[i - 1]:
            words, width = source.rows[i - 1], len(rows[i]) - 1
            words = words[1:] if len(words) % width == 1 else words  # a name for the dates
            above = source.rows[i - 2] if i > 1 and not data[i - 2] else []
            if len(words) == width and (grid := _grid(above, words, preamble)):
                dropped.add(i - 2)
                words = grid
            if words and len(words) % width == 0:
                size = len(words) // width
                rows[i - 1] = [
                    "",
                    *(" ".join(words[k : k + size]) for k in range(0, len(words), size)),
                ]
    kept = [i for i in range(len(rows)) if i not in dropped]
    return Sheet([rows[i] for i in kept], [source.lines[i] for i in kept], source.delimiter)


def _grid(groups: list[str], buckets: list[str], preamble: str) -> list[str] | None:
    """Names for a header of two lines, such as "Small Big" above "Low 2 High Low 2 High"."""
    count = buckets.count(buckets[0])
    if count < 2 or len(groups) != count or buckets != buckets[: len(buckets) // count] * count:
        return None
    named = [stem for stem, words in _SORTS.items() if re.search(words, preamble, re.IGNORECASE)]
    stems = ["ME"] * (groups[0].casefold() == "small") + named
    first, second, *_ = [*stems, *["ROW", "COL"][len(stems) :]]
    columns = range(1, len(buckets) // count + 1)
    return [f"{first}{i} {second}{j}" for i in range(1, count + 1) for j in columns]
