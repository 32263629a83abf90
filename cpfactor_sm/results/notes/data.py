"""Notes on the data and its gaps."""

from __future__ import annotations

from ...fitting.prepared import Prepared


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
