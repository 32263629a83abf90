"""A fit on some data, its own or other: its factors and residuals, as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.panel import Panel
from ..forecasting.rules import RULES
from ..inference.whiteness import residual_sample
from ..numerics.sample import Sample
from ..numerics.types import FloatArray
from .fit import Fit
from .prepared import Prepared

_LONGEST_DELAY = 24


@dataclass(frozen=True, eq=False)
class Applied:
    """The estimates of `fit`, and the `data` that they describe. Cells come in the data's units."""

    fit: Fit
    data: Prepared

    @property
    def own(self) -> bool:
        """Whether the estimates come from this data."""
        return self.fit.data in (self.data, self.data.core)

    def on(self, panel: Panel) -> "Applied":
        """The same estimates on other data."""
        data, needs = self.data.like(panel), self.fit.predictor.needs
        if data.known.stop < needs:
            raise ValueError(
                f"The forecast rule needs {needs} periods, but endog has {data.known.stop}."
            )
        return Applied(self.fit, data)

    def scores(self, readout: FloatArray) -> FloatArray:
        """The adjusted data times the rows of `readout`, shape (n, d)."""
        return self.fit.adjustment.scores(self.data.panel, readout)

    def factors(self) -> FloatArray:
        """x_t, shape (n, d)."""
        return self.scores(self.fit.estimate.cp_readout())

    @cached_property
    def states(self) -> FloatArray:
        """The VAR's series, shape (n, d)."""
        return self.fit.states if self.data is self.fit.data else self.scores(self.fit.readout)

    def fitted(self) -> FloatArray:
        """The common component with means and regressors, shape (n, cells)."""
        return self.fit.adjustment.restore(self.states @ self.fit.basis, self.data.panel.regressors)

    def residuals(self) -> FloatArray:
        """The data less `fitted`."""
        return self.data.panel.checked_values().reshape(self.data.nobs, -1) - self.fitted()

    def adjusted(self) -> FloatArray:
        """The adjusted data without any empty periods at its ends, shape (periods, cells)."""
        return self.fit.adjustment.during(self.data.panel, self.data.known)

    def residual_sample(self) -> Sample:
        """The residuals as tests of dependence need them."""
        self.data.check_estimable()
        sample = residual_sample(
            self.data.core.sample, self.states[self.data.known], self.fit.longest_lag
        )
        if sample is None:
            raise ValueError("The factors fit the data exactly, so there are no residuals to test.")
        return sample

    @cached_property
    def _sums_of_squares(self) -> tuple[float, float]:
        """Of the residuals, and of the data about its cell means, on the fitted scale."""
        fit, panel = self.fit, self.data.panel
        mean = panel.values.mean(0, dtype=float).ravel()
        residual = total = 0.0
        for rows, block in fit.adjustment.blocks(panel):
            residual += float(((block - self.states[rows] @ fit.basis) ** 2).sum())
            centred = panel.values[rows].reshape(block.shape) - mean
            total += float(((centred / fit.adjustment.divisor) ** 2).sum())
        return residual, total or np.nan

    def rsquared(self) -> float:
        """The share of the variance about the cell means that the fit explains."""
        residual, total = self._sums_of_squares
        return 1 - residual / total

    def variance_shares(self) -> FloatArray:
        """Each factor's variance over the data's."""
        return self.factors().var(0) * self.data.nobs / self._sums_of_squares[1]

    @property
    def origin(self) -> int:
        """The period from which gaps are predicted, and not filled and trusted.

        Every rule does so for last periods that are mostly empty. One with the cells' own dynamics
        goes back to where the first series stops, within `_LONGEST_DELAY` periods.
        """
        panel, stop = self.data.panel, self.data.known.stop
        if panel.filled is None or self.data.missing != "impute":
            return stop
        gaps = panel.filled[:stop].reshape(stop, -1)
        delays = np.cumprod(gaps[::-1][:_LONGEST_DELAY, ~gaps.all(0)], axis=0).mean(1)
        late = delays > (0.0 if RULES[self.fit.forecast_rule].own else 0.5)
        return max(stop - int(late.sum()), min(self.fit.predictor.needs, stop))
