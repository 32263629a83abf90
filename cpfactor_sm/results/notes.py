"""What a reader must know before quoting a fitted CP model."""

from __future__ import annotations

import numpy as np

from ..data.labels import axis_word
from ..estimators import METHODS
from ..fitting.applied import Applied
from ..fitting.fit import Fit
from ..fitting.prepared import Prepared
from ..forecasting.rules import RULES
from ..inference.evidence import contest

_DEPENDENCE_LEVEL = 0.01
_FAR_FROM_RANK_ONE = 0.3


def data_notes(data: Prepared, likelihood: bool = False) -> list[str]:
    """Notes on the data, for any model."""
    panel = data.panel
    notes = list(panel.alerts)
    if panel.labels.time.assumption:
        notes.append(panel.labels.time.assumption)
    if empty := data.nobs - data.core.nobs:
        notes.append(
            f"The {empty} empty period(s) at the ends of the sample have no part in the estimates. "
            "Forecasts start from the last period with data."
        )
    if (panel := data.core.panel).filled is not None:
        how = "set to zero" if data.missing == "zero" else "imputed"
        use = ", and then treated as data"
        if likelihood and data.missing == "impute":
            use = " for factors and forecasts. The loadings and their errors use observed values"
        notes.append(
            f"{panel.filled.sum()} missing values ({panel.filled.mean():.1%}) were {how}{use}."
        )
    return notes


def fit_notes(applied: Applied) -> list[str]:
    """All the notes of a summary, the gravest first."""
    fit = applied.fit
    doubts = _rank_notes(fit) if fit.estimate.d else []
    notes = [*fit.alerts, *doubts]
    failed = doubts or not (fit.estimate.d and fit.estimate.converged)
    if failed and METHODS[fit.settings.method].by_dependence:
        notes.append('Try method="ml", which needs no predictable factors and no white noise.')
    if not RULES[fit.forecast_rule].own and fit.whiteness_pvalue < _DEPENDENCE_LEVEL:
        notes.append('For forecasts, try forecast_rule="full", which uses each cell\'s own past.')
    if fit.estimate.d:
        notes += _structure_notes(fit) + _error_notes(fit)
        if (root := fit.dynamics.largest_root()) > 0.99:
            notes.append(
                f"The VAR has a root of modulus {root:.3f}, so the data may not be stationary. "
                "Standard errors and intervals assume that it is: consider differences."
            )
        if fit.learnt is not None:
            notes.append(
                f'The VAR serves irf() and fevd(). Forecasts use the rule "{fit.forecast_rule}".'
            )
    if late := applied.data.known.stop - applied.origin:
        notes.append(
            f"Forecasts treat the gaps in the last {late} period(s) with data as nowcasts."
        )
    notes += [
        *fit.estimate.notes,
        *fit.notes,
        *data_notes(applied.data, bool(fit.estimate.likelihood)),
    ]
    if not applied.own:
        notes.append(
            f"The estimates come from another sample of {fit.data.nobs} periods, and are applied "
            "to this one unchanged."
        )
    return notes


def _rank_notes(fit: Fit) -> list[str]:
    notes = []
    by_dependence = METHODS[fit.settings.method].by_dependence
    rival = by_dependence and fit.estimate.bases and fit.settings.method != "iv"
    other = ', and compare fit(method="iv")' if rival else ""
    if by_dependence and (pvalue := fit.dependence_pvalue) > _DEPENDENCE_LEVEL:
        notes.append(
            f"The data show no serial dependence at the 1% level (p = {pvalue:.3f}). "
            "Factors are identified by that dependence alone, and a rank is returned even for "
            "white noise, so these ranks, loadings and standard errors may mean nothing."
        )
    elif by_dependence and (pvalue := fit.whiteness_pvalue) < _DEPENDENCE_LEVEL:
        notes.append(
            f"The residuals are serially dependent (p = {pvalue:.2g}), against the model's "
            "assumption: a factor may be missing, or cells may have dynamics of their own. The "
            f"loadings may be off by more than their intervals. See test_whiteness(){other}."
        )
    close = [
        f"{selection.name} = {outcome.winner} against {outcome.runner_up}"
        for selection in fit.estimate.selections
        if not selection.given
        and (outcome := contest(selection)).close
        and outcome.winner == selection.chosen
    ]
    if close:
        notes.append(
            f"The rank choice is a close call: {'; '.join(close)}. See rank_diagnostics(){other}."
        )
    return notes


def _structure_notes(fit: Fit) -> list[str]:
    estimate, method = fit.estimate, fit.settings.method
    notes = []
    if not estimate.identification.identified:
        kept = ""
        if 1 in estimate.axis_ranks:
            side = axis_word(max(k for k, rank in enumerate(estimate.axis_ranks) if rank == 1))
            kept = f" The single {side} loading is identified."
        if estimate.likelihood and estimate.d > 1:
            kept += " A smaller rank may be identified."
        notes.append(
            f"{'A and B' if estimate.bases else 'The loadings'} are not identified: "
            f"{estimate.identification.reason}. The loadings and factors shown are one "
            "representative of many and have no standard errors. The spaces, fitted values and "
            f"forecasts stand.{kept}"
        )
    elif (far := float(np.max(estimate.rank_one_distance))) > _FAR_FROM_RANK_ONE:
        notes.append(f"A factor's pattern is {far:.2f} from rank one: the CP form fits it poorly.")
    if METHODS[method].full_rank and estimate.d > 1:
        every = "A and B both have" if estimate.bases else "every loading matrix has"
        notes.append(f'Method "{method}" assumes that {every} rank d, and does not test it.')
        notes += filter(None, [METHODS[method].caveat])
    return notes


def _error_notes(fit: Fit) -> list[str]:
    draws = fit.draws
    if draws is None:
        return []
    options = fit.bootstrap_options
    notes = [
        f"Standard errors are from {options.reps} {options.kind} block-bootstrap replicates "
        f"(block length {options.block_length}, seed {options.seed}, {draws.failed} failed). "
        "They are conditional on the ranks."
    ]
    if fit.settings.threshold is not None:
        notes.append(
            "The threshold pulls small loadings to zero, and the intervals ignore that bias."
        )
    if fit.estimate.likelihood and fit.estimate.likelihood.ridge:
        notes.append("The penalty biases the loadings, and the intervals ignore that.")
    if draws.problem:
        notes.append(draws.problem)
    return notes
