"""Regressors that are common to all cells."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..numerics.types import FloatArray, IntArray
from .calendar.dates import parse_times
from .calendar.spans import spans
from .calendar.timeline import spell
from .convert import frame_values, numeric
from .frames import as_pandas
from .labels import Labels

if TYPE_CHECKING:
    from .formula import Formula

_DATED = pd.DatetimeIndex | pd.PeriodIndex


@dataclass(frozen=True)
class Regressors:
    """Values (n, k) and names. `intercept` asks for a constant even without cell means."""

    values: FloatArray
    names: tuple[str, ...]
    intercept: bool = False
    formula: Formula | None = None

    def during(self, periods: slice) -> Regressors:
        """The same regressors over some of the periods."""
        return replace(self, values=self.values[periods])

    def like(self, exog: Any, index: pd.Index, by_date: bool = True) -> Regressors:
        """The same regressors over other periods, from the caller's `exog`."""
        if exog is None:
            raise ValueError(
                f"The model has regressors ({', '.join(self.names)}). Pass exog with their values "
                f"in each of the {len(index)} periods."
            )
        exog = as_pandas(exog)
        if isinstance(exog, dict):
            exog = pd.DataFrame(exog)
        elif isinstance(exog, pd.Series):
            exog = exog.to_frame(self.names[0] if exog.name is None else exog.name)
        if isinstance(exog, pd.DataFrame):
            exog = _aligned(exog, index) if by_date else exog
            if self.formula is not None:
                exog = self.formula.regressors(exog)
            exog = exog.rename(columns=str)
            if set(self.names) <= set(exog.columns):
                exog = exog[list(self.names)]
            elif self.names != _default_names(len(self.names)):
                raise ValueError(f"exog needs the columns {self.names}, not {tuple(exog.columns)}.")
        elif np.ndim(exog) < 2 and len(index) == 1:
            exog = np.reshape(exog, (1, -1))
        values = _matrix(exog, index)
        if values.shape[1] != len(self.names):
            raise ValueError(f"exog needs {len(self.names)} columns, not {values.shape[1]}.")
        return replace(self, values=values)


def read_regressors(exog: Any, labels: Labels, sorter: IntArray | None) -> Regressors | None:
    """The caller's regressors, lined up with the sorted periods."""
    if exog is None or isinstance(exog, Regressors):
        return exog
    index, exog = labels.time.index, as_pandas(exog)
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    names = tuple(map(str, exog.columns)) if isinstance(exog, pd.DataFrame) else None
    if names is not None and labels.labelled and not isinstance(exog.index, pd.RangeIndex):
        exog, sorter = _aligned(exog, index, strict=True), None
    values = _matrix(exog, index)
    if values.shape[1] == 0:
        return None
    values = values if sorter is None else values[sorter]
    return Regressors(values, names or _default_names(values.shape[1]))


def _default_names(count: int) -> tuple[str, ...]:
    return tuple(f"x{i + 1}" for i in range(count))


def _aligned(frame: pd.DataFrame, index: pd.Index, strict: bool = False) -> pd.DataFrame:
    """The rows for these periods. Without dates on both sides, positions serve unless strict."""
    own = parse_times(frame.index)
    if isinstance(own, pd.DatetimeIndex) and isinstance(index, pd.PeriodIndex):
        own = own.to_period(index.freq)
    elif isinstance(own, pd.PeriodIndex) and isinstance(index, pd.DatetimeIndex):
        index = index.to_period(own.freq)
    if not strict and not all(isinstance(x, _DATED) or spans(x) for x in (own, index)):
        return frame
    if own.has_duplicates:
        raise ValueError(f"exog has the period {spell(own[own.duplicated()][0])} more than once.")
    rows = own.get_indexer(index)
    if (rows < 0).any():
        raise ValueError(
            f"exog has no row for the period {spell(index[rows.argmin()])}. Give it the same time "
            "labels, or pass an array to match by position."
        )
    return frame.iloc[rows]


def _matrix(exog: Any, index: pd.Index) -> FloatArray:
    if isinstance(exog, pd.DataFrame):
        values = frame_values(exog, "exog")
    else:
        values = np.array(numeric(np.asarray(exog), "exog"), dtype=float)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or len(values) != len(index):
        raise ValueError(
            f"exog needs one row for each of {len(index)} periods, but its shape is {values.shape}."
        )
    bad = np.flatnonzero(~np.isfinite(values).all(1))
    if len(bad):
        raise ValueError(
            f"exog is missing or infinite at {spell(index[bad[0]])}. Fill it, or drop the period."
        )
    return values
