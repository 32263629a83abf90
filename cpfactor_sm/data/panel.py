"""One validated data set: finite values, labels and regressors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics.linalg import unfolded
from ..numerics.sample import time_sums
from ..numerics.types import BoolArray, FloatArray
from .calendar.dates import order_alerts
from .calendar.timeline import Timeline
from .convert import convert
from .impute import impute
from .labels import Labels, axis_word
from .regressors import Regressors, read_regressors
from .suspects import suspect_codes, suspect_labels

MISSING_RULES = "raise", "zero", "impute"
# Smaller arrays are copied, so that later edits by the caller cannot reach lazy results.
_COPY_BYTES = 2**22
_SPARSE_SHARE = 0.75


@dataclass(frozen=True)
class Panel:
    """Values (n, *shape) with their labels. `filled` marks the entries that were missing.

    `hindsight` is the formula behind the values, if it made them from later periods too.
    """

    values: FloatArray
    labels: Labels
    regressors: Regressors | None = None
    filled: BoolArray | None = None
    alerts: tuple[str, ...] = ()
    fingerprint: FloatArray | None = None
    hindsight: str = ""

    @property
    def regressor_names(self) -> list[str]:
        """The names of the regressors, if any."""
        return list(self.regressors.names) if self.regressors else []

    def checked_values(self) -> FloatArray:
        """The values, after making sure that a borrowed array is as it was."""
        if self.fingerprint is not None:
            allowance = 1e-9 * np.abs(self.fingerprint).max()
            if not np.abs(_fingerprint(self.values) - self.fingerprint).max() <= allowance:
                raise ValueError(
                    "endog was changed in place after the model was built. A large array is not "
                    "copied, so build the model again, or pass endog.copy()."
                )
        return self.values

    def observed(self) -> Panel:
        """The panel as it came, with NaN where values were filled."""
        values = self.checked_values()
        if self.filled is not None:
            values = np.where(self.filled, np.nan, values)
        return Panel(values, self.labels, self.regressors, hindsight=self.hindsight)

    def during(self, periods: slice) -> Panel:
        """Some of the periods."""
        labels = replace(self.labels, time=Timeline(self.labels.time.index[periods]))
        regressors = self.regressors and self.regressors.during(periods)
        filled = (
            None if self.filled is None or not self.filled[periods].any() else self.filled[periods]
        )
        return Panel(
            np.require(np.asarray(self.values[periods]), requirements="A"),
            labels,
            regressors,
            filled,
        )

    def design(self, cell_means: bool) -> FloatArray | None:
        """The regressors, with a constant first if one is called for; None without any."""
        if self.regressors is None:
            return None
        values = self.regressors.values
        if not (cell_means or self.regressors.intercept):
            return values
        design = np.column_stack([np.ones(len(values)), values])
        return values if column_rank(design) == column_rank(values) else design


def column_rank(matrix: FloatArray) -> int:
    """The rank of a matrix, whatever the units of its columns."""
    return int(np.linalg.matrix_rank(matrix / np.maximum(np.abs(matrix).max(0), 1e-300)))


def _is_small(values: FloatArray) -> bool:
    return values.nbytes <= _COPY_BYTES and not isinstance(values, np.memmap)


def _fingerprint(values: FloatArray) -> FloatArray:
    """A weighted sum over time for each cell. It is finite only if every value is."""
    with np.errstate(invalid="ignore", over="ignore"):
        return time_sums(np.arange(len(values), 2.0 * len(values)), values)


def read_panel(endog: Any, exog: Any = None, dates: Any = None, freq: Any = None) -> Panel:
    """The caller's data with its labels. Missing values are still NaN."""
    values, labels, sorter = convert(endog, dates, freq)
    return make_panel(values, labels, read_regressors(exog, labels, sorter))


def make_panel(values: FloatArray, labels: Labels, regressors: Regressors | None) -> Panel:
    """A panel that owns its values if they are small, with alerts on what looks wrong."""
    small = _is_small(values)
    if small:
        values = np.array(values, dtype=float, order="C")
    alerts = labels.time.alerts + order_alerts(labels.time.index) if labels.labelled else []
    if (small or labels.labelled) and values.dtype.kind in "fi":
        alerts += suspect_codes(values, labels)
    return Panel(values, labels, regressors, alerts=tuple(alerts))


def complete(panel: Panel, missing: str, cell_means: bool, standardize: bool) -> Panel:
    """Apply the rule for missing values, and refuse infinite ones."""
    values, labels = panel.values, panel.labels
    if _is_small(values):
        if np.isfinite(values).all():
            return panel
    elif np.isfinite(fingerprint := _fingerprint(values)).all():
        return replace(panel, fingerprint=fingerprint)
    gaps = np.asarray(np.isnan(values))
    suspects = suspect_labels(gaps, labels)
    if suspects and missing == "raise":
        raise ValueError(
            f'{suspects[0]} If it is right, pass missing="impute" for the missing values.'
        )
    for bad, kind, cure in (
        (np.isinf(values), "infinite", "Replace them, with NaN if they are missing."),
        (gaps & (missing == "raise"), "missing", 'Pass missing="impute" or missing="zero".'),
    ):
        if bad.any():
            first = labels.place(*map(int, np.unravel_index(bad.argmax(), bad.shape)))
            count = f"{bad.sum()} {kind} value{'s' if bad.sum() > 1 else ''}"
            raise ValueError(f"endog has {count}, the first at {first}. {cure}")
    alerts = [*panel.alerts, *suspects]
    for axis, names in enumerate(labels.axes):
        shares, what = unfolded(gaps.mean(0), axis, len(labels.axes)).mean(1), axis_word(axis)
        name, share = names.tolist()[shares.argmax()], shares.max()
        if share == 1 and missing == "impute":
            raise ValueError(f"The {what} {name!r} has no observed value to impute from. Drop it.")
        if share > _SPARSE_SHARE and not suspects:
            alerts.append(f"The {what} {name!r} is {share:.0%} missing, so its results are weak.")
    if missing == "impute":
        values = impute(values, gaps, panel.design(cell_means), standardize)
    else:
        values = np.where(gaps, 0.0, values)
    return replace(panel, values=values, filled=gaps, alerts=tuple(alerts))
