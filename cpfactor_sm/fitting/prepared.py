"""A panel made ready for any model: gaps filled, with its means, regression and scales."""

from __future__ import annotations

import datetime
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..data.adjustment import Adjustment
from ..data.calendar.timeline import Timeline
from ..data.panel import MISSING_RULES, Panel, column_rank, complete
from ..data.regressors import Regressors
from ..numerics import checks
from ..numerics.alerts import warn
from ..numerics.sample import Sample
from ..numerics.types import FloatArray, Output
from .options import FEWEST_PERIODS

DATA_OPTIONS = "cell_means", "standardize", "missing"


class Prepared:
    """A panel with its data options. It may be too short to estimate from.

    While `held` is a list, warnings go there, for a report on many fits.
    """

    def __init__(self, panel: Panel, cell_means: bool, standardize: bool, missing: str) -> None:
        self.cell_means = checks.flag(cell_means, "cell_means")
        self.standardize = checks.flag(standardize, "standardize")
        self.missing = checks.choice(missing, "missing", MISSING_RULES)
        self.panel = complete(panel, missing, cell_means, standardize)
        self.labels, self.nobs = panel.labels, len(panel.values)
        self.held: list[str] | None = None

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that prepare another panel alike."""
        return {name: getattr(self, name) for name in DATA_OPTIONS}

    @cached_property
    def known(self) -> slice:
        """The periods from the first with any data to the last, if the others were imputed."""
        if self.panel.filled is None or self.missing != "impute":
            return slice(0, self.nobs)
        periods = np.flatnonzero(~self.panel.filled.reshape(self.nobs, -1).all(1))
        return slice(int(periods[0]), int(periods[-1]) + 1)

    @cached_property
    def _trimmed(self) -> Prepared:
        trimmed = Prepared(self.panel.during(self.known), **self.options)
        trimmed.held = self.held
        return trimmed

    @property
    def core(self) -> Prepared:
        """The data to estimate from. Empty periods at either end hold nothing to learn."""
        return self if self.known == slice(0, self.nobs) else self._trimmed

    def like(self, panel: Panel) -> Prepared:
        """Another panel, prepared alike."""
        other = Prepared(panel, **self.options)
        other.announce()
        return other

    def warn(self, message: str, kind: str = "ValueWarning") -> None:
        """Warn the user, or hold the warning."""
        if self.held is None:
            warn(message, kind)
        else:
            self.held.append(message)

    def announce(self) -> None:
        """Warn of what looks wrong in the data."""
        for alert in self.panel.alerts:
            self.warn(alert)

    def check_estimable(self) -> None:
        """Refuse data that nothing can be estimated from."""
        if self.core is not self:
            return self.core.check_estimable()
        design = self.design
        needed = FEWEST_PERIODS + (0 if design is None else design.shape[1])
        if self.nobs < needed:
            raise ValueError(
                f"endog has {self.nobs} periods, and at least {needed} are needed. Time is the "
                f"first axis of its shape {self.panel.values.shape}."
            )
        if design is not None and column_rank(design) < design.shape[1]:
            raise ValueError("The columns of exog are collinear. Drop the redundant ones.")
        if self.sample.unit == 0:
            rest = "" if design is None else ", once exog is removed"
            raise ValueError(f"endog is constant over time in every cell{rest}: nothing to model.")

    @cached_property
    def design(self) -> FloatArray | None:
        """The regressors with their constant, or None."""
        return self.panel.design(self.cell_means)

    @cached_property
    def sample(self) -> Sample:
        """The data as estimators see it."""
        gaps = self.panel.filled if self.missing == "impute" else None
        return Sample(self.panel.values, self.design, self.standardize, gaps)

    @cached_property
    def adjustment(self) -> Adjustment:
        """Means, regression coefficients and scales."""
        return Adjustment.estimate(self.panel, self.cell_means, self.sample)

    def future_regressors(
        self, steps: Any, exog: Any, name: str = "steps"
    ) -> tuple[int, Regressors | None]:
        """The number of steps, which a date may stand for, and the regressors over them."""
        time, regressors = self.labels.time, self.panel.regressors
        if isinstance(steps, str | datetime.date | np.datetime64 | pd.Period):
            label, steps = steps, time.position(steps, last=True) - self.nobs + 1
            if steps < 1:
                raise ValueError(f"{name}={label!r} is not after the sample. Use predict for it.")
        steps = checks.periods(steps, name, self.panel.values[0].size)
        if time.index.dtype.kind == "i" and time.names_a_period(steps) and steps > time.index[-1]:
            self.warn(
                f"{name}={steps} counts periods. To forecast up to that label, pass '{steps}'."
            )
        if regressors is None:
            if exog is not None:
                raise ValueError("The model has no regressors, so it takes no exog.")
            return steps, None
        if isinstance(exog, Regressors):
            return steps, exog
        ahead = replace(self.labels, time=Timeline(time.future(steps)))
        return steps, regressors.like(exog, ahead, after=time)

    def future(self, values: FloatArray) -> Output:
        """Forecasts (steps, cells) in the form of the input."""
        labels = self.labels
        return labels.matrices(values, labels.time.future(len(values)) if labels.labelled else None)
