"""A fit on some data, its own or other: factors, residuals and forecasts, as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.regressors import Regressors
from ..forecasting.predictor import one_step, paths
from ..inference.whiteness import residual_sample
from ..numerics.sample import Sample
from ..numerics.types import FloatArray
from .fit import Fit
from .prepared import Prepared


class Outlook(NamedTuple):
    """Predictions of the cells (m, cells) and of the factors (m, d), with standard errors."""

    mean: FloatArray
    se: FloatArray
    factors: FloatArray
    factors_se: FloatArray


@dataclass(frozen=True, eq=False)
class Applied:
    """The estimates of `fit`, and the `data` that they describe. Cells come in the data's units."""

    fit: Fit
    data: Prepared

    @property
    def own(self) -> bool:
        """Whether the estimates come from this data."""
        return self.fit.data in (self.data, self.data.core)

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

    def one_step(self) -> FloatArray:
        """Each period's prediction from those before it, shape (n, cells)."""
        fit, panel = self.fit, self.data.panel
        runs = one_step(fit.predictor, fit.adjustment.blocks(panel))
        return fit.adjustment.restore(np.vstack([made for *_, made in runs]), panel.regressors)

    def _path(self, steps: int) -> FloatArray:
        fit, n = self.fit, self.data.known.stop
        history = fit.adjustment.during(self.data.panel, slice(n - fit.predictor.order, n))
        return paths(
            fit.predictor, history, np.zeros((self.data.nobs - n + steps, history.shape[1]))
        )[-steps:]

    def forecast(self, steps: int, regressors: Regressors | None) -> FloatArray:
        """The periods after the sample, shape (steps, cells)."""
        return self.fit.adjustment.restore(self._path(steps), regressors)

    def outlook(self, steps: int, regressors: Regressors | None) -> Outlook:
        """The periods after the sample, with their uncertainty."""
        fit, adjustment, path = self.fit, self.fit.adjustment, self._path(steps)
        readout = fit.estimate.cp_readout()
        ahead = self.data.nobs - self.data.known.stop + steps
        variances = fit.predictor.variances(fit.error_variances, readout, ahead, fit.data.nobs)
        cells, factors = (part[-steps:] for part in variances)
        cells += adjustment.leverage(regressors, steps)[:, None] * fit.error_variances
        se, factors_se = (np.sqrt(np.maximum(x, 0)) for x in (cells, factors))
        return Outlook(
            adjustment.restore(path, regressors),
            se * adjustment.scale,
            path @ readout.T,
            factors_se,
        )
