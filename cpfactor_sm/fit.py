"""Everything that was estimated from one sample, as arrays. The costly parts wait for first use."""

from __future__ import annotations

import warnings
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ._typing import FloatArray
from .data.adjustment import Adjustment
from .data.labels import factor_names
from .estimators import METHODS, CPEstimate, Sample, Settings
from .forecasting.dynamics import Dynamics, OrderRule
from .forecasting.intervals import one_step_variances
from .inference.bootstrap import Draws, bootstrap_loadings, identified_parameters
from .inference.resampling import BootstrapOptions, block_length
from .inference.whiteness import residual_sample, whiteness
from .options import WHITENESS_LAGS, lag_count

if TYPE_CHECKING:
    from .model import MatrixCPFactor


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimate with its data and options. `defaults` names the lag options left unset."""

    model: MatrixCPFactor
    settings: Settings
    estimate: CPEstimate
    order_rule: OrderRule
    forecast_rule: str
    cov_type: str
    requested: BootstrapOptions
    notes: tuple[str, ...]
    defaults: tuple[str, ...]

    @property
    def alerts(self) -> tuple[str, ...]:
        """The notes that also warn."""
        if self.estimate.converged:
            return self.estimate.alerts
        step = "HOPE's iteration" if self.settings.method == "hope" else "The joint diagonalization"
        return (
            f"{step} did not converge, so A and B are unreliable and have no standard errors. "
            "Check the ranks with rank_diagnostics().",
            *self.estimate.alerts,
        )

    @property
    def sample(self) -> Sample:
        """The data as the estimator saw it."""
        self.model._panel.checked_values()
        return self.model._sample

    @cached_property
    def adjustment(self) -> Adjustment:
        """Means, regression coefficients and scales."""
        return self.model._adjustment

    @cached_property
    def basis(self) -> FloatArray:
        """The matrices that the VAR's series multiply, shape (d, pq)."""
        cp = self.forecast_rule == "cp"
        return self.estimate.cp_basis() if cp else self.estimate.reduced_basis()

    @cached_property
    def readout(self) -> FloatArray:
        """What turns Y_t into the VAR's series, shape (d, pq)."""
        return self.estimate.cp_readout() if self.forecast_rule == "cp" else self.basis

    @property
    def state_names(self) -> pd.Index:
        """The names of the VAR's series."""
        return factor_names(self.estimate.rank.d, "f" if self.forecast_rule == "cp" else "w")

    @cached_property
    def states(self) -> FloatArray:
        """The VAR's series, shape (n, d)."""
        return self.adjustment.scores(self.model._panel, self.readout)

    @cached_property
    def dynamics(self) -> Dynamics:
        """The fitted VAR."""
        return Dynamics.estimate(self.states, self.order_rule)

    @cached_property
    def error_variances(self) -> FloatArray:
        """The variance of each adjusted cell's one-step error, shape (pq,)."""
        panel, predicted = self.model._panel, self.dynamics.one_step(self.states)
        terms = len(self.adjustment.coef) + len(self.basis)
        blocks = self.adjustment.blocks(panel)
        return one_step_variances(blocks, predicted, self.basis, panel.filled, terms)

    @cached_property
    def dependence_pvalue(self) -> float:
        """The p-value for no serial dependence in the data, at lag 1 alone or at many lags."""
        tests = [whiteness(self.sample, lags, 0.05) for lags in (1, self.longest_lag)]
        return min(2 * min(test.pvalue for test in tests), 1.0)

    @property
    def longest_lag(self) -> int:
        """How far back the checks look for dependence."""
        return min(max(self.settings.lags, 12), self.model.nobs // 3)

    @cached_property
    def whiteness_pvalue(self) -> float:
        """The p-value for white residuals."""
        sample = residual_sample(self.sample, self.states, self.longest_lag)
        nlags = lag_count(WHITENESS_LAGS, "nlags", self.model.nobs, [])
        return 1.0 if sample is None else whiteness(sample, nlags, 0.05).pvalue

    @cached_property
    def bootstrap_options(self) -> BootstrapOptions:
        """The options, with the block length settled."""
        options = self.requested
        length = options.block_length or block_length(self.states, options.kind)
        return replace(options, block_length=length)

    @cached_property
    def draws(self) -> Draws | None:
        """The bootstrap replicates; None if unwanted, or if nothing is sound to resample."""
        usable = self.estimate.converged and identified_parameters(self.estimate).any()
        if self.cov_type == "none" or not usable:
            return None
        draws = bootstrap_loadings(
            self.sample, self.settings, self.estimate, self.bootstrap_options
        )
        if draws.problem:
            warnings.warn(draws.problem, ConvergenceWarning, stacklevel=2)
        return draws

    def arguments(self) -> dict[str, Any]:
        """The arguments of `fit` that repeat this one on other data."""
        settings, rule = self.settings, self.order_rule
        arguments = {name: getattr(settings, name) for name in METHODS[settings.method].options}
        arguments |= {
            "method": settings.method,
            "rank": settings.rank,
            "max_rank": settings.max_rank,
        }
        arguments |= {"var_order": rule.order, "maxlags": rule.maxlags, "ic": rule.ic}
        arguments |= {"forecast_rule": self.forecast_rule, "cov_type": self.cov_type}
        if self.cov_type != "none":
            arguments["cov_kwds"] = asdict(self.requested)
        return {name: value for name, value in arguments.items() if name not in self.defaults}
