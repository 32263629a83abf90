"""Time that is spread over several columns, such as the year and the month."""

import re

import pandas as pd

_UNITS = {"quarter|qtr|^q$": "Q", "week|^wk$": "W", "half|semester": "S", "month|^m[no]?$": "M"}
_LARGE_TO_SMALL = (
    "year|^yr$|date",
    "half|semester|quarter|qtr|month|week",
    "day",
    "hour|^hr$",
    "min",
)


def _rank(name: object) -> int | None:
    ranks = (k for k, unit in enumerate(_LARGE_TO_SMALL) if re.search(unit, str(name), re.I))
    return next(ranks, None)


def _text(column: pd.Series) -> pd.Series:
    if column.isna().any():
        raise ValueError(f"The time column {column.name!r} has an empty entry.")
    return column.astype(str).str.strip().str.removesuffix(".0").astype(object)


def joined_parts(parts: pd.DataFrame) -> pd.Index:
    """One label for each line. Columns run from the largest unit down, or have telling names."""
    columns = [column for _, column in parts.items()]
    if None not in (ranks := [_rank(column.name) for column in columns]):
        columns = [columns[k] for k in sorted(range(len(ranks)), key=lambda k: ranks[k] or 0)]
    first, *rest = map(_text, columns)
    if not rest:
        return pd.Index(first)
    if not first.str.fullmatch(r"[12]\d{3}").all():  # a date and a time of day
        return _with_clock(first, rest)
    if len(rest) > 1:
        return _with_clock(first + "-" + rest[0] + "-" + rest[1], rest[2:])
    part = rest[0]
    if not part.str.fullmatch(r"\d\d?").all():
        return pd.Index(first + "-" + part)
    named = (mark for unit, mark in _UNITS.items() if re.search(unit, str(columns[1].name), re.I))
    return pd.Index(first + next(named, ":") + part.str.lstrip("0"))


def _with_clock(days: pd.Series, clock: list[pd.Series]) -> pd.Index:
    dates = pd.to_datetime(days, format="mixed", errors="coerce")
    if dates.isna().any() or not days.str.match(r"\d{4}\D").all() or len(clock) > 2:
        raise ValueError(
            f"Cannot join the time columns, as for {days[dates.isna().idxmax()]!r}. Use a year and "
            "its parts, or a date written year first and an hour, or combine them into one date."
        )
    for part, unit in zip(clock, ("h", "min"), strict=False):
        if part.str.contains(":").all():
            dates += pd.to_timedelta(part.where(part.str.count(":") > 1, part + ":00"))
        else:
            dates += pd.to_timedelta(pd.to_numeric(part), unit)
    return pd.Index(dates)
