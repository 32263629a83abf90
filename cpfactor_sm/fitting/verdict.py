"""What an estimate may be used for, and how well it fits."""

import math

from ..estimators.steps.records import CPEstimate, Settings


def unidentified(estimate: CPEstimate, settings: Settings, what: str) -> str:
    """Why `what` cannot be given, if the loadings are not unique or not to be trusted."""
    if estimate.identification.identified and estimate.converged:
        return ""
    reason = estimate.identification.reason if estimate.converged else "the fit did not converge"
    cure = "Try a smaller rank." if estimate.d else "Set rank to fit factors anyway."
    return f"{what} needs identified loadings, and these are not identified: {reason}. {cure}"


def criteria(estimate: CPEstimate, n: int) -> dict[str, float]:
    """The log-likelihood, AIC and BIC; nothing for a method without a likelihood."""
    if (found := estimate.likelihood) is None:
        return {}
    penalties = {"aic": 2.0, "bic": math.log(n)}
    return {"llf": found.value} | {
        name: penalty * found.parameters - 2 * found.value for name, penalty in penalties.items()
    }
