"""The periods of a sample: their spacing, their gaps, and what comes next."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from ...numerics.types import BoolArray


class _Spacing(NamedTuple):
    """The step between periods, where it is skipped, and what forecast dates have to assume."""

    step: Any
    skips: BoolArray
    assumption: str = ""


def spell(label: Any) -> str:
    """A time label as short text."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return label.date().isoformat()
    return str(label)


class Timeline:
    """A sorted time index without duplicates."""

    def __init__(self, index: pd.Index, freq: Any = None) -> None:
        self.index = index
        self.freq = None if freq is None else _checked_freq(index, freq)

    @cached_property
    def _spacing(self) -> _Spacing:
        index = self.index
        none = np.zeros(max(len(index) - 1, 0), dtype=bool)
        if isinstance(index, pd.PeriodIndex):
            if index.freqstr == "D":
                days = _date_spacing(index.to_timestamp())
                if days.assumption:
                    return days
            steps = _number_spacing(np.asarray(index.asi8))
            return steps._replace(step=int(steps.step) * index.freq.base)
        if isinstance(index, pd.DatetimeIndex):
            step = self.freq or _own_freq(index)
            if step is None:
                return _date_spacing(index)
            grid = pd.date_range(index[0], index[-1], freq=step)
            return _Spacing(step, np.diff(grid.get_indexer(index)) > 1)
        if index.dtype.kind in "iufm":
            return _number_spacing(index.to_numpy())
        return _Spacing(None, none, "The time labels are text, so forecasts are numbered.")

    @property
    def gaps(self) -> list[tuple[Any, Any]]:
        """The pairs of neighbours between which periods are absent."""
        if isinstance(self.index, pd.RangeIndex):
            return []
        return [(self.index[i], self.index[i + 1]) for i in np.flatnonzero(self._spacing.skips)]

    @property
    def assumption(self) -> str:
        """What is assumed to date forecasts; empty if the dates are regular."""
        return self._spacing.assumption

    def regular_index(self) -> pd.Index:
        """The labels if statsmodels can extend them, and otherwise positions."""
        index = self.index
        if not self.gaps and not self.assumption:
            if isinstance(index, pd.PeriodIndex):
                return index
            if isinstance(index, pd.DatetimeIndex) and (freq := _own_freq(index)):
                return pd.DatetimeIndex(index, freq=freq)
        return pd.RangeIndex(len(index))

    def position(self, label: Any) -> int:
        """Where a label lies, counting on past the sample. An integer is a position already."""
        if isinstance(label, int | np.integer):
            return int(label) + (len(self.index) if label < 0 else 0)
        for steps in (0, 100, 10_000):
            try:
                index = self.index.append(self.future(steps)) if steps else self.index
                found = index.get_loc(label)
            except (KeyError, TypeError, ValueError, OverflowError):
                continue
            places = np.atleast_1d(np.arange(len(index))[found])
            if len(places) == 1:
                return int(places[0])
        raise ValueError(f"{label!r} is not one period of the sample or of those that follow it.")

    def future(self, steps: int) -> pd.Index:
        """The labels of the next periods."""
        index, step = self.index, self._spacing.step
        if step is None:
            return pd.RangeIndex(len(index), len(index) + steps, name=index.name)
        last = index[-1]
        if isinstance(index, pd.PeriodIndex):
            if not self.assumption:
                return pd.PeriodIndex(
                    [last + k * step for k in range(1, steps + 1)], name=index.name
                )
            last = last.to_timestamp()
        if isinstance(last, pd.Timestamp):
            if isinstance(step, offsets.BusinessMonthEnd):
                last = step.rollforward(last)
            dates = pd.date_range(last + step, periods=steps, freq=step, name=index.name)
            return dates.to_period("D") if isinstance(index, pd.PeriodIndex) else dates
        return pd.Index(last + step * np.arange(1, steps + 1), name=index.name)


def _own_freq(index: pd.DatetimeIndex) -> Any:
    return index.freq or pd.DatetimeIndex(index, freq="infer").freq


def _checked_freq(index: pd.Index, freq: Any) -> Any:
    if isinstance(index, pd.PeriodIndex):
        if pd.PeriodDtype(freq) != index.dtype:
            raise ValueError(f"freq={freq!r} contradicts the periods' own, {index.freqstr!r}.")
        return None
    if not isinstance(index, pd.DatetimeIndex):
        raise ValueError("freq needs dates. Pass dates, or give endog a date index.")
    try:
        step = to_offset(freq)
    except ValueError as error:
        raise ValueError(
            f"freq={freq!r} is not a pandas frequency, such as 'MS' or 'B'."
        ) from error
    stray = index.difference(pd.date_range(index[0], index[-1], freq=step))
    if len(stray):
        raise ValueError(f"The date {spell(stray[0])} does not fit freq={freq!r}. Leave freq out.")
    return step


def _number_spacing(values: np.ndarray) -> _Spacing:
    steps = np.diff(values)
    usual = np.sort(steps)[(len(steps) - 1) // 2] if len(steps) else 1
    return _Spacing(usual, steps > 1.5 * usual)


def _date_spacing(index: pd.DatetimeIndex) -> _Spacing:
    """The spacing of dates that pandas finds no frequency for."""
    if len(index) < 2:
        return _Spacing(offsets.Day(), np.zeros(0, dtype=bool))
    steps = np.diff(index.tz_localize(None).to_numpy())
    usual, day = np.sort(steps)[(len(steps) - 1) // 2], np.timedelta64(1, "D")
    months = np.asarray(index.year * 12 + index.month)
    if usual >= 28 * day and (np.diff(months) > 0).all():
        count, skips, _ = _number_spacing(months)
        if index.is_month_start.all():
            return _Spacing(offsets.MonthBegin(count), skips)
        if index.is_month_end.all():
            return _Spacing(offsets.MonthEnd(count), skips)
        if (index.day >= 24).all() and index.day.nunique() > 1:
            return _Spacing(offsets.BusinessMonthEnd(count), skips)
        return _Spacing(pd.DateOffset(months=int(count)), skips)
    if usual == day and not (index.day_of_week == 6).any():
        assumption = "The dates are trading days. Forecasts are dated by weekdays, holidays or not."
        return _Spacing(offsets.BusinessDay(), steps > 7 * day, assumption)
    step = pd.Timedelta(usual)
    uneven = (steps % usual != np.timedelta64(0, "s")).any()
    assumption = f"The dates are uneven. Forecasts are dated {step} apart." if uneven else ""
    whole_days = step == pd.Timedelta(days=step.days)
    offset = pd.DateOffset(days=step.days) if whole_days else to_offset(step)
    return _Spacing(offset, steps > 1.5 * usual, assumption)
