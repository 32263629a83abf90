"""Everything that was estimated from one sample, as arrays. The costly parts wait for first use."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..data.adjustment import Adjustment
from ..data.labels import factor_names
from ..estimators import METHODS
from ..estimators.steps.records import CPEstimate, Settings
from ..forecasting.dynamics import Dynamics, OrderRule
from ..forecasting.nowcast import Errors
from ..forecasting.predictor import Factors, Predictor, mean_squares, one_step_errors
from ..forecasting.rules import RULES
from ..inference.bootstrap import Draws, bootstrap_loadings, calibrated, identified_parameters
from ..inference.calibration import calibrate, score_block_length
from ..inference.parameters import Parameters
from ..inference.resampling import BootstrapOptions, block_length
from ..inference.scores import Scores, loading_scores
from ..inference.whiteness import residual_sample, whiteness
from ..numerics.alerts import warn
from ..numerics.sample import Sample
from ..numerics.types import FloatArray
from . import verdict
from .options import WHITENESS_LAGS, lag_count
from .prepared import Prepared


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimate with its data and options. `defaults` names the lag options left unset."""

    data: Prepared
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
        step = METHODS[self.settings.method].iteration
        return (
            f"{step} did not converge, so the loadings are unreliable and have no standard errors. "
            "Check the ranks with rank_diagnostics().",
            *self.estimate.alerts,
        )

    @property
    def sample(self) -> Sample:
        """The data as the estimator saw it."""
        self.data.panel.checked_values()
        return self.data.sample

    @cached_property
    def adjustment(self) -> Adjustment:
        """Means, regression coefficients and scales."""
        return self.data.adjustment

    @property
    def reduced(self) -> bool:
        """Whether the VAR is on the reduced factors."""
        return RULES[self.forecast_rule].reduced

    @cached_property
    def basis(self) -> FloatArray:
        """The matrices that the VAR's series multiply, shape (d, cells)."""
        return self.estimate.reduced_basis() if self.reduced else self.estimate.cp_basis()

    @cached_property
    def readout(self) -> FloatArray:
        """What turns Y_t into the VAR's series, shape (d, cells)."""
        return self.basis if self.reduced else self.estimate.cp_readout()

    @property
    def state_names(self) -> pd.Index:
        """The names of the VAR's series."""
        return factor_names(self.estimate.d, "w" if self.reduced else "f")

    @cached_property
    def states(self) -> FloatArray:
        """The VAR's series, shape (n, d)."""
        return self.adjustment.scores(self.data.panel, self.readout)

    @cached_property
    def dynamics(self) -> Dynamics:
        """The fitted VAR."""
        return Dynamics.estimate(self.states, self.order_rule)

    @property
    def factors(self) -> Factors:
        """The VAR's series, as forecast rules take them."""
        return Factors(self.basis, self.readout, self.dynamics)

    @cached_property
    def learnt(self) -> Any:
        """What the forecast rule estimates beyond the VAR, if anything."""
        if (estimate := RULES[self.forecast_rule].estimate) is None:
            return None
        panel, order = self.data.panel, self.order_rule.order
        return estimate(
            self.factors, self.adjustment.remove(panel), panel.labels.shape, panel.filled, order
        )

    @cached_property
    def predictor(self) -> Predictor:
        """The fitted forecast rule."""
        return RULES[self.forecast_rule].predictor(self.factors, *filter(None, [self.learnt]))

    def _errors(self) -> Iterator[FloatArray]:
        panel = self.data.panel
        return one_step_errors(self.predictor, self.adjustment.blocks(panel), panel.filled)

    @cached_property
    def error_variances(self) -> FloatArray:
        """The variance of each adjusted cell's one-step error, shape (cells,)."""
        return mean_squares(self._errors(), len(self.adjustment.coef) + self.predictor.terms)

    @cached_property
    def errors(self) -> Errors:
        """The one-step errors, for nowcasts and simulations."""
        return Errors(np.vstack(list(self._errors())), self.error_variances, self.data.labels.shape)

    @cached_property
    def _variances(self) -> dict[int, tuple[FloatArray, FloatArray]]:
        return {}

    def variances(self, steps: int) -> tuple[FloatArray, FloatArray]:
        """Forecast variances of the adjusted cells and of x_t. The last answer is kept."""
        if (found := self._variances.get(steps)) is None:
            found = self.predictor.variances(
                self.error_variances, self.estimate.cp_readout(), steps, self.data.nobs
            )
            self._variances.clear()
            self._variances[steps] = found
        return found

    @cached_property
    def dependence_pvalue(self) -> float:
        """The p-value for no serial dependence in the data, at lag 1 alone or at many lags."""
        tests = [whiteness(self.sample, lags) for lags in (1, self.longest_lag)]
        return min(2 * min(test.pvalue for test in tests), 1.0)

    @property
    def longest_lag(self) -> int:
        """How far back the checks look for dependence."""
        return min(max(self.settings.lags, 12), self.data.nobs // 3)

    @cached_property
    def whiteness_pvalue(self) -> float:
        """The p-value for white residuals."""
        sample = residual_sample(self.sample, self.states, self.longest_lag)
        nlags = lag_count(WHITENESS_LAGS, "nlags", self.data.nobs, [])
        return 1.0 if sample is None else whiteness(sample, nlags).pvalue

    @cached_property
    def _scores(self) -> Scores:
        return loading_scores(self.sample, self.estimate, getattr(self.settings, "mean_weight", 0))

    @cached_property
    def bootstrap_options(self) -> BootstrapOptions:
        """The options, with the block length settled."""
        asked = self.requested
        if asked.block_length is not None:
            return asked
        length = score_block_length(self._scores) if self.estimate.d else 1
        if not self.estimate.likelihood:  # lagged products of the factors enter the estimate too
            length = max(length, block_length(self.states, asked.kind))
        return replace(asked, block_length=length)

    @cached_property
    def draws(self) -> Draws | None:
        """The bootstrap replicates; None if unwanted, or if nothing is sound to resample."""
        usable = self.estimate.converged and identified_parameters(self.estimate).any()
        if self.cov_type == "none" or not usable:
            return None
        options = self.bootstrap_options
        draws = bootstrap_loadings(self.sample, self.settings, self.estimate, options)
        draws = calibrated(draws, self._scores, self.estimate, options)
        if draws.problem:
            warn(draws.problem, "ConvergenceWarning")
        return draws

    @cached_property
    def error_degrees(self) -> FloatArray:
        """The degrees of freedom of each loading's standard error."""
        if self.draws is not None and self.draws.degrees is not None:
            return self.draws.degrees
        return calibrate(self._scores, self.bootstrap_options, fills_gaps=False).degrees

    def unidentified(self, what: str) -> str:
        """Why `what` cannot be given, if the loadings are not unique or not to be trusted."""
        return verdict.unidentified(self.estimate, self.settings, what)

    def require_identified(self, what: str) -> None:
        """Refuse `what` for such loadings."""
        if problem := self.unidentified(what):
            raise ValueError(problem)

    def criteria(self) -> dict[str, float]:
        """The log-likelihood, AIC and BIC; nothing for a method without a likelihood."""
        return verdict.criteria(self.estimate, self.data.nobs)

    @cached_property
    def parameters(self) -> Parameters:
        """The loadings with their replicates."""
        return Parameters.of(self.estimate, self.draws)
