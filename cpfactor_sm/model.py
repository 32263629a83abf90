"""The CP-factor model."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from . import _checks, options
from .base import PanelModel
from .estimators import METHODS
from .fit import Fit
from .options import FACTOR_LAGS, LAGS, MAXLAGS
from .results import MatrixCPFactorResults


class MatrixCPFactor(PanelModel):
    """The CP-factor model ``Y_t = A diag(x_t) B' + e_t`` for a p x q matrix observed n times.

    Parameters
    ----------
    endog : array_like, DataFrame or DataArray
        An (n, p, q) array with time first, a list of matrices, a DataFrame with a time index
        and two-level columns (row, column), or a 3-D xarray DataArray. It is never changed.
        Arrays give arrays back, and labelled data gives pandas objects.
    exog : array_like or DataFrame, optional
        Regressors (n, k) common to all cells. Each cell is regressed on them, and the factor
        model is fitted to the rest.
    cell_means : bool, default True
        Remove each cell's mean and add it back to forecasts. False is the paper's rule, which
        drops the part of the mean that lies outside the factor space.
    standardize : bool, default False
        Divide each cell by its standard deviation. Loadings and factors then describe the
        standardized data. Fitted values and forecasts keep the original units.
    missing : {"raise", "zero", "impute"}, default "raise"
        Refuse NaN, replace it by zero as the paper does, or fill it from a low-rank fit.
    dates : array_like, optional
        Time labels, one for each period.
    freq : str or DateOffset, optional
        The frequency of the dates, where it cannot be inferred.

    Notes
    -----
    The factors x_t are serially dependent and the noise e_t is not. That is all that tells them
    apart, so the data should be stationary: take returns or growth rates first.

    References
    ----------
    Chang, J., Du, Y., Huang, G. and Yao, Q. Identification and estimation for matrix time
    series CP-factor models. arXiv:2410.05634.

    Examples
    --------
    >>> from cpfactor_sm import simulate
    >>> res = MatrixCPFactor(simulate(400, 10, 8, 3, seed=0).endog).fit()
    >>> res.rank
    Rank(d=3, d1=3, d2=3)
    >>> res.forecast(2).shape
    (2, 10, 8)
    """

    def fit(
        self,
        method: str = "unified",
        *,
        rank: int | Sequence[int | None] | None = None,
        lags: int = LAGS,
        factor_lags: int = FACTOR_LAGS,
        xi: ArrayLike | None = None,
        threshold: str | tuple[float, float] | None = None,
        max_rank: int | None = None,
        var_order: int | None = None,
        maxlags: int = MAXLAGS,
        ic: str = "aic",
        forecast_rule: str | None = None,
        cov_type: str = "bootstrap",
        cov_kwds: dict[str, Any] | None = None,
    ) -> MatrixCPFactorResults:
        """Estimate the ranks and the loadings. The VAR and the bootstrap run on first use.

        Parameters
        ----------
        method : {"unified", "iv", "refined", "direct", "cpca", "hope"}, default "unified"
            ``"unified"`` is the published estimator, and ``"iv"`` this project's more accurate
            one. The other four assume d1 = d2 = d.
        rank : int or (d, d1, d2), optional
            The number of factors, or that with the ranks of A and B. None entries are estimated.
        lags : int, default 20
            The paper's K. For ``"iv"``, the longest lag searched. For ``"cpca"`` and
            ``"hope"``, the one lag h that they use, by default 1.
        factor_lags : int, default 10
            The paper's K-tilde, for ``"unified"``.
        xi : array_like, optional
            The scalar series, in time order. By default, the mean of the leading principal
            components. For ``"unified"``, ``"refined"`` and ``"direct"``, as is `threshold`.
        threshold : "paper" or (delta1, delta2), optional
            Set small lagged covariances to zero. Explicit levels are in the data's units.
        max_rank : int, optional
            The largest rank that may be selected. For ``"iv"`` it defaults to 10.
        var_order : int, optional
            The order of the factors' VAR. By default `ic` chooses it.
        maxlags : int, default 6
            The largest order tried. With ``"iv"`` the default extends to a seasonal lag found.
        ic : {"aic", "bic", "hqic", "fpe"}, default "aic"
            The criterion for the order.
        forecast_rule : {"reduced", "cp"}, optional
            A VAR on the reduced factors, mapped back by W, P and Q, or on the CP factors, mapped
            back by A and B. The first is the default of ``"unified"`` and ``"iv"``.
        cov_type : {"bootstrap", "none"}, default "bootstrap"
            How to get the loadings' standard errors.
        cov_kwds : dict, optional
            ``reps`` (500), ``kind`` (``"circular"``, ``"moving"`` or ``"stationary"``),
            ``block_length`` (automatic), ``seed`` (0), ``n_jobs`` and ``progress`` (True).

        Returns
        -------
        MatrixCPFactorResults

        Warns
        -----
        ConvergenceWarning
            If the joint diagonalization or HOPE's iteration does not converge.
        ValueWarning
            If ``"iv"`` finds no factor, or `max_rank` binds.

        Notes
        -----
        The defaults of `lags`, `factor_lags` and `maxlags` shrink to fit a short sample, and the
        summary says so. A value that you pass is used as it is, or refused.
        """
        n, notes = self.nobs, list[str]()
        tuning = {"lags": lags, "factor_lags": factor_lags, "xi": xi, "threshold": threshold}
        labels = self._panel.labels
        settings = options.estimator_settings(labels, method, rank, max_rank, notes, **tuning)
        resampling = options.bootstrap_options(cov_type, cov_kwds, n)
        if forecast_rule is None:
            forecast_rule = "cp" if METHODS[method].full_rank else "reduced"
        _checks.choice(forecast_rule, "forecast_rule", ("reduced", "cp"))
        self._panel.checked_values()
        estimate = METHODS[method].estimate(self._sample, settings)
        season = max(estimate.instrument_lags, default=0)
        rule = options.order_rule(var_order, maxlags, ic, n, estimate.rank.d, notes, season)
        passed = {**tuning, "maxlags": maxlags}
        defaults = tuple(k for k, v in passed.items() if isinstance(v, options.Default))
        fit = Fit(
            self, settings, estimate, rule, forecast_rule, cov_type, resampling, (*notes,), defaults
        )
        for alert in fit.alerts:
            self._warn(alert, ValueWarning if alert in estimate.alerts else ConvergenceWarning)
        return MatrixCPFactorResults(fit)
