"""What a saved result holds, in format version 1.

The keys are the field names of the records below. Renaming or adding a field changes the format:
raise `archive.VERSION`, migrate older documents in `load`, and add a fixture to the tests.
"""

from __future__ import annotations

import os
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..data.adjustment import Adjustment
from ..data.formula import Formula
from ..data.labels import Labels
from ..data.panel import Panel
from ..data.regressors import Regressors
from ..data.timeline import Timeline
from ..estimators.estimate import CPEstimate, Identification, Selection, Settings
from ..fit import Fit
from ..forecasting.dynamics import Dynamics, OrderRule
from ..inference.bootstrap import Draws
from ..inference.resampling import BootstrapOptions
from . import archive
from .indexes import decode_index, decode_offset, encode_index, encode_offset

if TYPE_CHECKING:
    from ..model import MatrixCPFactor

# Parts of a fit that are computed on first use. They are stored, so that a later release that
# computes them differently still shows the numbers that were saved.
_RECORDS = {
    "adjustment": Adjustment,
    "dynamics": Dynamics,
    "bootstrap_options": BootstrapOptions,
    "draws": Draws,
}
_VALUES = "error_variances", "dependence_pvalue", "whiteness_pvalue"


def save(path: str | os.PathLike[str], fit: Fit, model: MatrixCPFactor) -> None:
    """Write a fit, and the data that it is applied to if that is not its own."""
    estimate = _flat(fit.estimate) | {
        "identification": _flat(fit.estimate.identification),
        "selections": [_flat(selection) for selection in fit.estimate.selections],
    }
    content = {
        "data": _encode_model(fit.model),
        "applied": None if model is fit.model else _encode_model(model),
        "estimate": estimate,
        **{name: _flat(getattr(fit, name)) for name in ("settings", "order_rule", "requested")},
        **{name: getattr(fit, name) for name in ("forecast_rule", "cov_type", "notes", "defaults")},
        **{name: getattr(fit, name) and _flat(getattr(fit, name)) for name in _RECORDS},
        **{name: getattr(fit, name) for name in _VALUES},
    }
    archive.write(path, content)


def load(path: str | os.PathLike[str], cls: type[MatrixCPFactor]) -> tuple[Fit, MatrixCPFactor]:
    """Read a fit and the model that it is applied to."""
    stored = archive.read(path)
    try:
        estimate = stored["estimate"] | {
            "identification": _built(Identification, stored["estimate"]["identification"]),
            "selections": [_built(Selection, item) for item in stored["estimate"]["selections"]],
        }
        fit = Fit(
            _decode_model(stored["data"], cls),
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
        return fit, _decode_model(stored["applied"], cls) if stored["applied"] else fit.model
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise archive.damaged(path) from error


def _flat(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _built(cls: Any, stored: dict[str, Any]) -> Any:
    return cls(**{key: tuple(v) if isinstance(v, list) else v for key, v in stored.items()})


def _encode_model(model: MatrixCPFactor) -> dict[str, Any]:
    panel, labels = model._panel, model._panel.labels
    regressors = None
    if panel.regressors is not None:
        regressors = _flat(panel.regressors)
        if (formula := panel.regressors.formula) is not None:
            columns = [encode_index(pd.Index(column)) for _, column in formula.variables.items()]
            regressors["formula"] = {"text": formula.text, "variables": columns}
    return {
        "options": model._data_options,
        "values": panel.checked_values(),
        "filled": panel.filled,
        "alerts": panel.alerts,
        "axes": [encode_index(axis) for axis in (labels.time.index, labels.rows, labels.cols)],
        "freq": encode_offset(labels.time.freq),
        "labelled": labels.labelled,
        "order": labels.order,
        "regressors": regressors,
    }


def _decode_model(stored: dict[str, Any], cls: type[MatrixCPFactor]) -> MatrixCPFactor:
    time, rows, cols = map(decode_index, stored["axes"])
    timeline = Timeline(time, decode_offset(stored["freq"]))
    labels = Labels(timeline, rows, cols, stored["labelled"], stored["order"])
    regressors = stored["regressors"] and _built(Regressors, stored["regressors"])
    if regressors and (formula := stored["regressors"]["formula"]):
        columns = {column.name: column.array for column in map(decode_index, formula["variables"])}
        regressors = replace(regressors, formula=Formula(formula["text"], pd.DataFrame(columns)))
    panel = Panel(stored["values"], labels, regressors, stored["filled"], tuple(stored["alerts"]))
    return cls._of(panel, **stored["options"])
