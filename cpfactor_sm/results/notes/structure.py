"""Notes on the ranks and on identification."""

from __future__ import annotations

import numpy as np

from ...data.labels import axis_word
from ...estimators import METHODS
from ...fitting.fit import Fit
from ...inference.evidence import contest

DEPENDENCE_LEVEL = 0.01
_FAR_FROM_RANK_ONE = 0.3


def rank_notes(fit: Fit) -> list[str]:
    """Reasons to doubt the ranks."""
    notes = []
    by_dependence = METHODS[fit.settings.method].by_dependence
    rival = by_dependence and fit.estimate.bases and fit.settings.method != "iv"
    other = ', and compare fit(method="iv")' if rival else ""
    if by_dependence and (pvalue := fit.dependence_pvalue) > DEPENDENCE_LEVEL:
        notes.append(
            f"The data show no serial dependence at the 1% level (p = {pvalue:.3f}). "
            "Factors are identified by that dependence alone, and a rank is returned even for "
            "white noise, so these ranks, loadings and standard errors may mean nothing."
        )
    elif by_dependence and (pvalue := fit.whiteness_pvalue) < DEPENDENCE_LEVEL:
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


def structure_notes(fit: Fit) -> list[str]:
    """Whether the loadings are unique, and whether the CP form fits."""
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
