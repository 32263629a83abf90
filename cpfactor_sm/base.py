"""What every model here shares: its input, and the way back to the data's units and labels."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.sm_exceptions import ValueWarning

from . import _checks
from ._typing import FloatArray, Output
from .data import formula as formulas
from .data.adjustment import Adjustment
from .data.long import LongTable
from .data.panel import MISSING_RULES, Panel, column_rank, complete, read_panel
from .data.regressors import Regressors, read_regressors
from .estimators import Sample
from .options import FEWEST_PERIODS

Model = TypeVar("Model", bound="PanelModel")

DATA_OPTIONS = "cell_means", "standardize", "missing"


class PanelModel:
    """A model of a matrix time series. `MatrixCPFactor` documents the parameters."""

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        cell_means: bool = True,
        standardize: bool = False,
        missing: str = "raise",
        dates: Any = None,
        freq: Any = None,
    ) -> None:
        self._setup(read_panel(endog, exog, dates, freq), cell_means, standardize, missing)
        self._check_estimable()
        for alert in self._panel.alerts:
            self._warn(alert, ValueWarning)

    def _setup(self, panel: Panel, cell_means: bool, standardize: bool, missing: str) -> None:
        self.cell_means = _checks.flag(cell_means, "cell_means")
        self.standardize = _checks.flag(standardize, "standardize")
        self.missing = _checks.choice(missing, "missing", MISSING_RULES)
        self._panel = complete(panel, missing, cell_means, standardize)
        self._held_warnings: list[str] | None = None

    @classmethod
    def _of(
        cls: type[Model],
        panel: Panel,
        cell_means: bool,
        standardize: bool,
        missing: str,
    ) -> Model:
        """A model of a panel that was read before, and that may be too short to estimate from."""
        model = cls.__new__(cls)
        model._setup(panel, cell_means, standardize, missing)
        return model

    @property
    def _data_options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in DATA_OPTIONS}

    def _warn(self, message: str, category: type[Warning]) -> None:
        """Warn the caller of a public method, or hold the warning for a report on many fits."""
        if self._held_warnings is None:
            warnings.warn(message, category, stacklevel=3)
        else:
            self._held_warnings.append(message)

    def _check_estimable(self) -> None:
        design = self._design
        needed = FEWEST_PERIODS + (0 if design is None else design.shape[1])
        if self.nobs < needed:
            raise ValueError(
                f"endog has {self.nobs} periods, and at least {needed} are needed. Time is the "
                f"first axis of its shape {self._panel.values.shape}."
            )
        if design is not None and column_rank(design) < design.shape[1]:
            raise ValueError("The columns of exog are collinear. Drop the redundant ones.")
        if self._sample.unit == 0:
            rest = "" if design is None else ", once exog is removed"
            raise ValueError(f"endog is constant over time in every cell{rest}: nothing to model.")

    @cached_property
    def _design(self) -> FloatArray | None:
        return self._panel.design(self.cell_means)

    @cached_property
    def _sample(self) -> Sample:
        return Sample(self._panel.values, self._design, self.standardize)

    @cached_property
    def _adjustment(self) -> Adjustment:
        return Adjustment.estimate(self._panel, self.cell_means, self._sample.cell_scale)

    def _future_regressors(self, steps: Any, exog: Any) -> tuple[int, Regressors | None]:
        """The number of steps, which a date may stand for, and the regressors over them."""
        time, regressors = self._panel.labels.time, self._panel.regressors
        if isinstance(steps, str | pd.Timestamp | pd.Period):
            label, steps = steps, time.position(steps) - self.nobs + 1
            if steps < 1:
                raise ValueError(f"steps={label!r} is not after the sample. Use predict for it.")
        steps = _checks.integer(steps, "steps")
        if regressors is None:
            if exog is not None:
                raise ValueError("The model has no regressors, so it takes no exog.")
            return steps, None
        if isinstance(exog, Regressors):
            return steps, exog
        return steps, regressors.like(exog, time.future(steps), by_date=not time.assumption)

    def _future(self, values: FloatArray) -> Output:
        """Forecasts (steps, pq) in the form of the input."""
        labels = self._panel.labels
        return labels.matrices(values, labels.time.future(len(values)) if labels.labelled else None)

    @property
    def nobs(self) -> int:
        """The number of periods, n."""
        return len(self._panel.values)

    @property
    def endog(self) -> FloatArray:
        """The data as a read-only (n, p, q) array, sorted by time and with gaps filled."""
        view = self._panel.values.view()
        view.flags.writeable = False
        return view

    @property
    def exog(self) -> FloatArray | None:
        """The regressors as an (n, k) array, or None."""
        return None if self._panel.regressors is None else self._panel.regressors.values.copy()

    @property
    def exog_names(self) -> list[str]:
        """The names of the regressors."""
        return list(self._panel.regressors.names) if self._panel.regressors else []

    @classmethod
    def from_long(
        cls: type[Model],
        data: pd.DataFrame,
        *,
        time: Hashable,
        row: Hashable,
        col: Hashable,
        value: Hashable,
        date_format: str | None = None,
        **kwargs: Any,
    ) -> Model:
        """Build the model from a table with one line for each time, row and column.

        Parameters
        ----------
        data : DataFrame
            The table, in any order. Absent lines are missing values.
        time, row, col, value : hashable
            Its columns. Time is sorted. Rows and columns keep their categorical order, or else
            their order of first appearance.
        date_format : str, optional
            A `strftime` format, for dates in text that is ambiguous.
        **kwargs
            Passed to the constructor. ``exog`` may also name columns of `data`.

        Returns
        -------
        model
        """
        table = LongTable(data, time, row, col, date_format)
        exog = kwargs.pop("exog", None)
        names = [exog] if isinstance(exog, str) else exog
        if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
            exog = table.by_period(list(names))
        return cls(table.wide(table.column(value)), exog, **kwargs)

    @classmethod
    def from_formula(
        cls: type[Model],
        formula: str,
        data: pd.DataFrame,
        *,
        time: Hashable,
        row: Hashable,
        col: Hashable,
        date_format: str | None = None,
        **kwargs: Any,
    ) -> Model:
        """Build the model from a patsy formula and a long table.

        Parameters
        ----------
        formula : str
            ``"ret ~ mkt"`` regresses each cell on the market and models the rest.
            ``"I(ret - mkt) ~ 1"`` subtracts the market. The right side must be common to all
            cells in a period.
        data : DataFrame
            The table, as for `from_long`.
        time, row, col : hashable
            Its key columns.
        date_format : str, optional
            A `strftime` format, for dates in text that is ambiguous.
        **kwargs
            Passed to the constructor. Without an intercept, ``cell_means`` defaults to False.

        Returns
        -------
        model
        """
        if "exog" in kwargs:
            raise TypeError("from_formula takes its regressors from the formula, not from exog.")
        table = LongTable(data, time, row, col, date_format)
        scope = patsy.EvalEnvironment.capture(1).with_outer_namespace({"np": np})
        response, design, intercept, rule = formulas.evaluate(formula, table, scope)
        regressors = read_regressors(design, table.labels, None)
        if regressors is not None:
            regressors = replace(regressors, intercept=intercept, formula=rule)
        return cls(table.wide(response), regressors, **{"cell_means": intercept, **kwargs})
