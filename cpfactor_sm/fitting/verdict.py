"""What an estimate may be used for, and how well it fits."""

import math
from dataclasses import replace

from ..estimators.steps.records import CPEstimate, Settings


def call_of(settings: Settings) -> str:
    """The call of a model's `fit` that gives "ml" with these settings."""
    arguments = ['"ml"']
    if any(settings.rank):
        rank = tuple(settings.rank) if any(settings.rank[1:]) else settings.rank[0]
        arguments.append(f"rank={rank}")
    if settings.diagonal:
        arguments.append('factor_cov="diagonal"')
    if settings.mean_weight:
        arguments.append(f"mean_weight={settings.mean_weight:.15g}")
    return f"fit({', '.join(arguments)})"


def unidentified(estimate: CPEstimate, settings: Settings, what: str) -> str:
    """Why `what` cannot be given, if the loadings are not unique or not to be trusted."""
    if estimate.identification.identified and estimate.converged:
        return ""
    reason = estimate.identification.reason if estimate.converged else "the fit did not converge"
    call = call_of(replace(settings, rank=(None, None, None), factor_cov="diagonal"))
    cure = f"Call {call}, which keeps as many uncorrelated factors as it can identify."
    if not estimate.d:
        cure = "Set rank to fit factors anyway."
    elif settings.diagonal and not any(settings.rank):
        cure = "No smaller rank is identified either."
    return f"{what} needs identified loadings, and these are not identified: {reason}. {cure}"


def criteria(estimate: CPEstimate, n: int) -> dict[str, float]:
    """The log-likelihood, AIC and BIC; nothing for a method without a likelihood."""
    if (found := estimate.likelihood) is None:
        return {}
    penalties = {"aic": 2.0, "bic": math.log(n)}
    return {"llf": found.value} | {
        name: penalty * found.parameters - 2 * found.value for name, penalty in penalties.items()
    }
