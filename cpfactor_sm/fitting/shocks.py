"""The factors' shocks of one fit: their effects, with replicates, and the noise beside them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..estimators.steps.noise import fitted_product, noise_covariance_term
from ..estimators.steps.records import least_squares_readout
from ..forecasting.predictor import mean_squares, one_step_errors
from ..inference.bootstrap import unstacked
from ..inference.resampling import block_weights
from ..inference.responses import Var, corrected, least_squares_bias, without_noise
from ..numerics import checks, parallel
from ..numerics.linalg import outer
from ..numerics.types import FloatArray
from .fit import Fit

_CHUNK_VALUES = 2**22

# Responses (..., periods, d, cells) and the cells that they are for, to what is wanted of them.
Measure = Callable[[FloatArray, slice], FloatArray]


class Shocks:
    """Responses of the adjusted cells for `periods` periods, from a VAR on the CP factors."""

    def __init__(self, fit: Fit, periods: int) -> None:
        self._fit, self._periods = fit, periods
        self._series = fit.sample.scores(fit.estimate.cp_readout()) * fit.sample.unit
        self._var = Var.estimate(self._series, fit.dynamics.order)
        self.responses = self._var.responses(periods) @ fit.estimate.cp_basis()

    def _residuals(self) -> Iterator[tuple[slice, FloatArray]]:
        sample, basis = self._fit.sample, self._fit.estimate.cp_basis()
        for rows, block in sample.row_blocks():
            yield rows, block * sample.unit - self._series.T[rows] @ basis

    def noise_variances(self) -> FloatArray:
        """The forecast variance of what the factors leave of each cell, shape (periods, cells)."""
        fit, filled = self._fit, self._fit.data.panel.filled
        predictor = fit.predictor.without_factors(fit.error_variances)
        one_step = mean_squares(
            one_step_errors(predictor, self._residuals(), filled), predictor.terms + 1
        )
        return predictor.variances(
            one_step, np.empty((0, len(one_step))), self._periods, fit.data.nobs
        )[0]

    def _measurement_noise(self) -> list[FloatArray]:
        """The autocovariances of the cells' noise within the estimated factors, as of an AR(1)."""
        fit, estimate, sample = self._fit, self._fit.estimate, self._fit.sample
        squares, lagged = np.zeros(sample.cells), 0.0
        for _, run in self._residuals():
            squares += (run**2).sum(0) / sample.unit**2
            lagged += np.vdot(run[1:], run[:-1]) / sample.unit**2
        cells = squares / sample.n * sample.cells / max(sample.cells - estimate.d, 1)
        variances = fitted_product(cells + 1e-12, sample.shape)
        readout = estimate.cp_readout()
        u, v = noise_covariance_term(sample, estimate.loadings, variances) @ readout.T
        covariance = (readout * outer(variances) @ readout.T + u.T @ v + v.T @ u) * sample.unit**2
        return [
            covariance * (lagged / max(np.sum(squares), 1e-100)) ** k
            for k in range(fit.dynamics.order + 1)
        ]

    @cached_property
    def _replicates(self) -> tuple[FloatArray, tuple[FloatArray, ...]] | None:
        """The factors' responses (R, periods, d, d) and the loadings, for each replicate."""
        fit, options = self._fit, self._fit.bootstrap_options
        if fit.draws is None or not fit.draws.reliable:
            return None
        count, sample = len(fit.draws.values), fit.sample
        checks.size(count * self.responses[..., 0].size * fit.estimate.d, "The bands")
        sides, parts = unstacked(fit.draws.values, fit.estimate), []
        # The VAR's errors are uncorrelated, so single periods are drawn, each with its lags.
        single = replace(options, block_length=1)
        for batch in parallel.batches(
            count, max(_CHUNK_VALUES // (8 * fit.estimate.d * max(sample.n, sample.cells)), 1)
        ):
            readouts = least_squares_readout([x[batch] for x in sides], fit.estimate.likelihood)
            weights = block_weights(sample.n, single, batch)
            parts.append(
                Var.estimate(sample.scores(readouts) * sample.unit, fit.dynamics.order, weights)
            )
        change = without_noise(self._var, self._series, self._measurement_noise())
        bias = least_squares_bias(self._var, sample.n, np.random.default_rng(options.seed))
        drawn = Var(*map(np.concatenate, zip(*parts, strict=True)))
        drawn = corrected(drawn, change._replace(coefs=change.coefs - bias))
        return drawn.responses(self._periods), sides

    def bounds(self, measure: Measure, alpha: float) -> FloatArray:
        """Percentile bands of a measure, shape (..., cells, 2); NaN without a bootstrap."""
        estimate = measure(self.responses, slice(None))
        if self._replicates is None:
            return np.full((*estimate.shape, 2), np.nan)
        factors, sides = self._replicates
        shape, parts = [side.shape[1] for side in sides], []
        for cells in parallel.batches(
            estimate.shape[-1], max(_CHUNK_VALUES // factors[..., 0].size, 1)
        ):
            places = np.unravel_index(cells, shape)
            basis = np.prod([side[:, at] for side, at in zip(sides, places, strict=True)], axis=0)
            drawn = measure(factors @ basis.swapaxes(1, 2)[:, None], slice(cells.start, cells.stop))
            parts.append(np.quantile(drawn, [alpha / 2, 1 - alpha / 2], axis=0))
        lower, upper = np.concatenate(parts, axis=-1)
        # The replicates are corrected for bias and the estimate is not, so it may lie outside.
        return np.stack([np.minimum(lower, estimate), np.maximum(upper, estimate)], axis=-1)
