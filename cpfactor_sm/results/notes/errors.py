"""Notes on the standard errors."""

from __future__ import annotations

from ...fitting.fit import Fit


def error_notes(fit: Fit) -> list[str]:
    """How the standard errors were made, and what they leave out."""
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
