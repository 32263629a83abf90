"""What a saved result holds, in format version 1.

The keys are the field names of the records below. Renaming or adding a field changes the format:
raise `archive.VERSION`, migrate older documents in `load`, and add a fixture to the tests.
"""

from __future__ import annotations

import os
from dataclasses import fields, replace
from typing import Any

import pandas as pd

from ..data.adjustment import Adjustment
from ..data.calendar.timeline import Timeline
from ..data.formula import Formula
from ..data.labels import Labels
from ..data.panel import Panel
from ..data.regressors import Regressors
from ..estimators.steps.records import CPEstimate, Identification, Selection, Settings
from ..fitting.applied import Applied
from ..fitting.fit import Fit
from ..fitting.prepared import Prepared
from ..forecasting.dynamics import Dynamics, OrderRule
from ..inference.bootstrap import Draws
from ..inference.resampling import BootstrapOptions
from . import archive
from .indexes import decode_index, decode_offset, encode_index, encode_offset

# Parts of a fit that are computed on first use. They are stored, so that a later release that
# computes them differently still shows the numbers that were saved.
_RECORDS = {
    "adjustment": Adjustment,
    "dynamics": Dynamics,
    "bootstrap_options": BootstrapOptions,
    "draws": Draws,
}
_PAIRS = {"loadings": ("row_loadings", "col_loadings"), "bases": ("row_basis", "col_basis")}
_VALUES = "error_variances", "dependence_pvalue", "whiteness_pvalue"


def save(path: str | os.PathLike[str], applied: Applied) -> None:
    """Write a fit, and the data that it is applied to if that is not its own."""
    fit = applied.fit
    estimate = _flat(fit.estimate) | {
        "identification": _flat(fit.estimate.identification),
        "selections": [_flat(selection) for selection in fit.estimate.selections],
    }
    for plural, names in _PAIRS.items():
        estimate |= dict(zip(names, estimate.pop(plural), strict=True))
    content = {
        "data": _encode_data(fit.data),
        "applied": None if applied.data is fit.data else _encode_data(applied.data),
        "estimate": estimate,
        **{name: _flat(getattr(fit, name)) for name in ("settings", "order_rule", "requested")},
        **{name: getattr(fit, name) for name in ("forecast_rule", "cov_type", "notes", "defaults")},
        **{name: getattr(fit, name) and _flat(getattr(fit, name)) for name in _RECORDS},
        **{name: getattr(fit, name) for name in _VALUES},
    }
    archive.write(path, content)


def load(path: str | os.PathLike[str]) -> Applied:
    """Read a fit and the data that it is applied to."""
    stored = archive.read(path)
    try:
        estimate = stored["estimate"] | {
            "identification": _built(Identification, stored["estimate"]["identification"]),
            "selections": [_built(Selection, item) for item in stored["estimate"]["selections"]],
        }
        for plural, names in _PAIRS.items():
            estimate[plural] = [estimate.pop(name) for name in names]
        fit = Fit(
            _decode_data(stored["data"]),
            _built(Settings, stored["settings"]),
            _built(CPEstimate, estimate),
            _built(OrderRule, stored["order_rule"]),
            stored["forecast_rule"],
            stored["cov_type"],
            _built(BootstrapOptions, stored["requested"]),
            tuple(stored["notes"]),
            tuple(stored["defaults"]),
        )
        vars(fit).update({name: stored[name] for name in _VALUES})
        vars(fit).update(
            {k: stored[k] and _built(record, stored[k]) for k, record in _RECORDS.items()}
        )
        return Applied(fit, _decode_data(stored["applied"]) if stored["applied"] else fit.data)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise archive.damaged(path) from error


def _flat(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _built(cls: Any, stored: dict[str, Any]) -> Any:
    return cls(**{key: tuple(v) if isinstance(v, list) else v for key, v in stored.items()})


def _encode_data(data: Prepared) -> dict[str, Any]:
    panel, labels = data.panel, data.labels
    regressors = None
    if panel.regressors is not None:
        regressors = _flat(panel.regressors)
        if (formula := panel.regressors.formula) is not None:
            columns = [encode_index(pd.Index(column)) for _, column in formula.variables.items()]
            regressors["formula"] = {"text": formula.text, "variables": columns}
    return {
        "options": data.options,
        "values": panel.checked_values(),
        "filled": panel.filled,
        "alerts": panel.alerts,
        "axes": [encode_index(axis) for axis in (labels.time.index, *labels.axes)],
        "freq": encode_offset(labels.time.freq),
        "labelled": labels.labelled,
        "order": labels.order,
        "regressors": regressors,
    }


def _decode_data(stored: dict[str, Any]) -> Prepared:
    time, *axes = map(decode_index, stored["axes"])
    timeline = Timeline(time, decode_offset(stored["freq"]))
    labels = Labels(timeline, tuple(axes), stored["labelled"], stored["order"])
    regressors = stored["regressors"] and _built(Regressors, stored["regressors"])
    if regressors and (formula := stored["regressors"]["formula"]):
        columns = {column.name: column.array for column in map(decode_index, formula["variables"])}
        regressors = replace(regressors, formula=Formula(formula["text"], pd.DataFrame(columns)))
    panel = Panel(stored["values"], labels, regressors, stored["filled"], tuple(stored["alerts"]))
    return Prepared(panel, **stored["options"])
