"""Read dates in the spellings that people use, and refuse the ambiguous ones."""

import datetime
import re

import numpy as np
import pandas as pd

from .timeline import Timeline

_YEAR, _MONTH = r"(?P<year>[12]\d{3})", r"(?P<part>0?[1-9]|1[0-2])"
_PERIODS = [
    (_YEAR + r"(?P<part>0[1-9]|1[0-2])", "M"),
    (_YEAR + r"[-/.:_ ]?M" + _MONTH, "M"),
    (_YEAR + r"[-/:_]" + _MONTH, "M"),
    (_YEAR + r"\.(?P<part>0[1-9]|1[0-2])", "M"),
    (_MONTH + r"[-/.]" + _YEAR, "M"),
    (_YEAR + r"[-/.:_ ]?Q(?P<part>[1-4])", "Q"),
    (r"Q(?P<part>[1-4])[-/._ ]?" + _YEAR, "Q"),
]
_CLOCK = r"(?:[ T,]+\d{1,2}:\d\d.*)?"
_YEAR_FIRST = r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}" + _CLOCK + r"|[12]\d{3}[01]\d[0-3]\d"
_YEAR_LAST = r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4})(" + _CLOCK + ")"
_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NAMED_MONTH = rf"{_NAME}[-/, ]*\d{{4}}|\d{{4}}[-/ ]*{_NAME}"
_NAMED_DAY = rf"(?=.*\b\d{{4}}\b)(?=.*\b\d{{1,2}}(?:\b|st|nd|rd|th)).*\b{_NAME}.*"
_SHORT_YEAR = rf"\d{{1,2}}[-/.]\d{{1,2}}[-/.]\d\d{_CLOCK}|(?:\d{{1,2}}[- ])?{_NAME}[- ]\d\d"
_ANY_DATE = "|".join([_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH, _NAMED_DAY, _SHORT_YEAR])
_CURE = "Convert the dates yourself, or pass date_format (--date-format), such as '%d/%m/%Y'."


def parse_times(labels: pd.Index, date_format: str | None = None) -> pd.Index:
    """Time labels as dates, periods or numbers where they spell such, and otherwise unchanged."""
    if isinstance(labels, pd.MultiIndex):
        raise ValueError("The time index has several levels. Combine them into one date.")
    if labels.hasnans:
        raise ValueError(f"The time label at position {labels.isna().argmax()} is missing.")
    if isinstance(labels, pd.CategoricalIndex):
        plain = parse_times(labels.astype(labels.categories.dtype), date_format)
        return labels if labels.ordered and not is_ordered(plain) else plain
    if labels.dtype.kind in "mM" or isinstance(labels, pd.PeriodIndex | pd.RangeIndex):
        return labels
    codes, distinct = labels.factorize()
    return _parse(distinct, date_format).take(codes).rename(labels.name)


def is_ordered(labels: pd.Index) -> bool:
    """Whether sorting the labels puts them in time order."""
    typed = isinstance(labels, pd.PeriodIndex | pd.CategoricalIndex)
    return typed or labels.dtype.kind in "iufmM"


def _parse(labels: pd.Index, date_format: str | None) -> pd.Index:
    if len(labels) == 0:
        return labels
    if all(isinstance(label, datetime.date) for label in labels):
        return pd.DatetimeIndex(pd.to_datetime(labels))
    if labels.dtype.kind == "f":
        if (labels % 1 != 0).any():
            return labels
        labels = labels.astype(np.int64)
    text = pd.Series([str(label).strip() for label in labels], dtype=object)
    if date_format is not None:
        return _converted(text, date_format)

    def every(pattern: str) -> bool:
        return all(re.fullmatch(pattern, item, re.IGNORECASE) for item in text)

    for pattern, freq in _PERIODS:
        if every(pattern):
            parts = text.str.extract(f"^{pattern}$", flags=re.IGNORECASE).astype(int)
            joint = "-{:02d}" if freq == "M" else "Q{}"
            spelled = zip(parts["year"], parts["part"], strict=True)
            return pd.PeriodIndex([f"{y}{joint.format(k)}" for y, k in spelled], freq=freq)
    if every(_YEAR_FIRST) or every(_NAMED_DAY):
        return _converted(text, "mixed")
    if every(_NAMED_MONTH):
        return _converted(text, "mixed").to_period("M")
    if every(_YEAR_LAST):
        return _day_or_month_first(text)
    if every(r"[-+]?\d+(\.\d*)?"):
        numbers = pd.Index(pd.to_numeric(text))
        return numbers if numbers.dtype.kind != "f" else _parse(numbers, None)
    _refuse_near_dates(text)
    return labels


def _refuse_near_dates(text: pd.Series) -> None:
    """Labels that look like dates, but not all in one known spelling, are never mere text."""
    patterns = [_ANY_DATE, *(pattern for pattern, _ in _PERIODS)]
    kinds = [
        next((i for i, p in enumerate(patterns) if re.fullmatch(p, item, re.IGNORECASE)), None)
        for item in text
    ]
    if all(kind is None for kind in kinds):
        return
    for item in text:
        if re.fullmatch(_SHORT_YEAR, item, re.IGNORECASE):
            raise ValueError(f"The date {item!r} has a two-digit year, which is ambiguous. {_CURE}")
    odd = next((x for x, kind in zip(text, kinds, strict=True) if kind != kinds[0]), text.iloc[-1])
    raise ValueError(
        f"The time labels are not dates in one spelling, as {text.iloc[0]!r} and {odd!r} show. "
        "Write them all alike, and remove rows that are not periods."
    )


def _converted(text: pd.Series, date_format: str) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(pd.to_datetime(text, format=date_format, errors="coerce"))
    if dates.hasnans:
        raise ValueError(f"Cannot read the date {text.iloc[dates.isna().argmax()]!r}. {_CURE}")
    return dates


def _day_or_month_first(text: pd.Series) -> pd.DatetimeIndex:
    """Take the one reading that gives valid dates, or failing that, gapless ones."""
    parts = text.str.extract(f"^{_YEAR_LAST}$")
    readings = []
    for month, day in ((0, 1), (1, 0)):
        if parts[month].astype(int).max() <= 12:
            iso = parts[2] + "-" + parts[month] + "-" + parts[day] + parts[3]
            readings.append(_converted(iso, "mixed"))
    if len(readings) == 2 and not readings[0].equals(readings[1]):
        # Within one year, 01/01 to 01/12 is as regular in days as it is in months.
        readings = [r for r in readings if not Timeline(r.unique().sort_values()).gaps]
        if len(readings) != 1:
            example = text[parts[0].astype(int) != parts[1].astype(int)].iloc[0]
            raise ValueError(f"The date {example!r} may be day first or month first. {_CURE}")
    if not readings:
        raise ValueError(f"The dates mix day-first and month-first spellings. {_CURE}")
    return readings[0]
