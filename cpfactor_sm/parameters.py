"""The loadings as statsmodels parameters, with their bootstrap inference."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from . import _checks
from ._typing import FloatArray, Output
from .data.labels import Labels, factor_names
from .fit import Fit
from .inference.bootstrap import identified_parameters, stacked


class ParameterMixin:
    """The parameter vector is A then B, each factor by factor."""

    _fit: Fit
    _labels: Labels

    def _params(self) -> FloatArray:
        return stacked(self._fit.estimate.row_loadings, self._fit.estimate.col_loadings)

    def _draws(self) -> FloatArray:
        """Usable replicates (R, k), with NaN for what has no standard error."""
        draws, estimate = self._fit.draws, self._fit.estimate
        if draws is None or not draws.reliable:
            return np.full((2, len(self._params())), np.nan)
        return np.where(identified_parameters(estimate), draws.values, np.nan)

    def _errors(self) -> FloatArray:
        return self._draws().std(0, ddof=1)

    def _statistics(self) -> FloatArray:
        errors = self._errors()
        # A loading that cannot vary, such as that of a single column, has nothing to test.
        return self._params() / np.where(errors > 1e-14, errors, np.nan)

    def _matrix(self, vector: FloatArray, side: int) -> Output:
        d, labels = self._fit.estimate.rank.d, self._labels
        axis = (labels.rows, labels.cols)[side]
        part = np.split(vector, [d * len(labels.rows)])[side]
        return labels.table(part.reshape(d, len(axis)).T, axis, factor_names(d))

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, such as ``A[Austin, f1]``."""
        factors = factor_names(self._fit.estimate.rank.d)
        sides = ("A", self._labels.rows), ("B", self._labels.cols)
        return [f"{side}[{label}, {f}]" for side, axis in sides for f in factors for label in axis]

    @property
    def row_loadings(self) -> Output:
        """A, (p, d). Columns have length one, and their largest entry is positive."""
        return self._matrix(self._params(), 0)

    @property
    def col_loadings(self) -> Output:
        """B, (q, d), normalised like A."""
        return self._matrix(self._params(), 1)

    @property
    def row_loadings_se(self) -> Output:
        """Bootstrap standard errors of A; NaN where it is not identified."""
        return self._matrix(self._errors(), 0)

    @property
    def col_loadings_se(self) -> Output:
        """Bootstrap standard errors of B; NaN where it is not identified."""
        return self._matrix(self._errors(), 1)

    @property
    def params(self) -> Output:
        """The loadings as one vector, in the order of `param_names`."""
        return self._labels.vector(self._params(), self.param_names)

    @property
    def bse(self) -> Output:
        """Bootstrap standard errors of `params`, conditional on the ranks."""
        return self._labels.vector(self._errors(), self.param_names)

    @property
    def tvalues(self) -> Output:
        """The z-statistics of `params`."""
        return self._labels.vector(self._statistics(), self.param_names)

    @property
    def pvalues(self) -> Output:
        """Two-sided normal p-values of `params`."""
        return self._labels.vector(2 * norm.sf(np.abs(self._statistics())), self.param_names)

    @property
    def bootstrap_failures(self) -> int:
        """How many bootstrap replicates failed and were left out."""
        return 0 if self._fit.draws is None else self._fit.draws.failed

    def conf_int(self, alpha: float = 0.05, method: str = "normal") -> Output:
        """Confidence intervals for `params`, conditional on the ranks.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.
        method : {"normal", "percentile"}, default "normal"
            From the standard errors, or from the quantiles of the replicates.

        Returns
        -------
        ndarray or DataFrame
            Lower and upper bounds, one row for each parameter.
        """
        tails = np.array([0.5, -0.5]) * _checks.level(alpha) + [0, 1]
        if _checks.choice(method, "method", ("normal", "percentile")) == "normal":
            bounds = self._params()[:, None] + self._errors()[:, None] * norm.ppf(tails)
        else:
            bounds = np.quantile(self._draws(), tails, axis=0).T
        return self._labels.table(bounds, self.param_names, pd.RangeIndex(2))

    def cov_params(self) -> Output:
        """The bootstrap covariance matrix of `params`.

        Returns
        -------
        ndarray or DataFrame
            It is nearly singular, since each loading column has length one.
        """
        draws = self._draws()
        centred = draws - draws.mean(0)
        names = self.param_names
        return self._labels.table(centred.T @ centred / (len(draws) - 1), names, names)
