"""The tables of a fitted CP model's summary."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.labels import factor_names
from ..data.timeline import spell
from ..estimators import METHODS
from ..estimators.linalg import mT
from ..forecasting.dynamics import lag_design
from ..inference.evidence import evidence_table
from .notes import fit_notes
from .tables import Report, Table, facts_table, frame_table, number

if TYPE_CHECKING:
    from ..base import PanelModel
    from ..fit import Fit
    from ..results import MatrixCPFactorResults


def data_facts(model: PanelModel) -> dict[str, Any]:
    """What every model's summary says of its data."""
    panel = model._panel
    n, p, q = panel.values.shape
    index = panel.labels.time.index
    facts: dict[str, Any] = {"No. periods": n, "Matrix size": f"{p} x {q}"}
    if panel.labels.labelled:
        facts |= {"First period": spell(index[0]), "Last period": spell(index[-1])}
    facts |= {"Cell means": model.cell_means, "Standardized": model.standardize}
    if panel.regressors:
        names = ", ".join(panel.regressors.names)
        facts["Regressors"] = names if len(names) <= 20 else len(panel.regressors.names)
    if panel.filled is not None:
        facts["Values filled"] = f"{panel.filled.sum()} ({model.missing})"
    return facts


def summarize(results: MatrixCPFactorResults, alpha: float, max_rows: int | None) -> Report:
    """Sample and settings, ranks, factors, loadings, dynamics and notes."""
    fit = results._fit
    tables = [facts_table(_facts(results), "Matrix CP-Factor Model Results"), _rank_table(fit)]
    cut = False
    if results.rank.d:
        shares = np.column_stack([results.variance_shares, fit.estimate.rank_one_distance])
        columns = ["share of variance", "distance from rank one"]
        frame = pd.DataFrame(shares, factor_names(results.rank.d), columns)
        tables.append(frame_table(frame.map("{:.4f}".format), "Factors"))
        loadings, cut = _loading_tables(results, alpha, max_rows)
        tables += [*loadings, _var_table(fit, max_rows)]
    notes = fit_notes(results)
    if cut:
        notes.append(
            "Long tables show each factor's largest loadings in absolute value. For all of them, "
            "call summary(max_rows=None)."
        )
    return Report(tables, notes)


def _facts(results: MatrixCPFactorResults) -> dict[str, Any]:
    fit = results._fit
    settings, options = fit.settings, METHODS[fit.settings.method].options
    facts = data_facts(results.model) | {"R-squared": results.rsquared}
    facts |= {"Method": settings.method, "Ranks (d, d1, d2)": str(tuple(results.rank))}
    facts["Identified"] = results.identified
    if "lags" in options:
        facts["Lags"] = settings.lags
    if "factor_lags" in options:
        facts["Factor lags"] = settings.factor_lags
    if "threshold" in options:
        facts["Threshold"] = str(settings.threshold or "none")
    if settings.xi is not None:
        facts["Scalar series"] = "given"
    if fit.estimate.instrument_lags:
        facts["Instrument lags"] = ", ".join(map(str, fit.estimate.instrument_lags))
    if results.rank.d:
        rule = fit.order_rule
        how = "given" if rule.order else f"{rule.ic.upper()}, max {rule.maxlags}"
        facts["VAR order"] = f"{fit.dynamics.order} ({how})"
    facts["Covariance"] = fit.cov_type
    return facts


def _rank_table(fit: Fit) -> Table:
    selections = fit.estimate.selections
    frames = [evidence_table(selection) for selection in selections]
    length = min(max(max(s.chosen for s in selections) + 2, 5), max(map(len, frames)))
    rows = [[str(j)] for j in range(1, length + 1)]
    headers = ["j"]
    for selection, frame in zip(selections, frames, strict=True):
        first, second = frame.columns
        headers += [f"{selection.name}: {'eigenv.' if first == 'eigenvalue' else 'stat.'}", second]
        for j, (value, other) in frame.reindex(range(1, length + 1)).iterrows():
            mark = "*" if j == selection.chosen else ""
            rows[j - 1] += [mark + _digits(value), _digits(other)]
    return Table(rows, headers, "Rank selection (* marks the rank used)")


def _digits(value: float) -> str:
    return "" if np.isnan(value) else f"{value:#.4g}".rstrip(".")


def _loading_tables(
    results: MatrixCPFactorResults, alpha: float, max_rows: int | None
) -> tuple[list[Table], bool]:
    labels, (d, d1, d2) = results._labels, results.rank
    columns = [results.params]
    headers = ["coef"]
    if results._fit.draws is not None:
        bounds = np.asarray(results.conf_int(alpha)).T
        columns += [results.bse, results.tvalues, results.pvalues, *bounds]
        headers += ["std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    # Enough decimals to show two digits of a typical standard error.
    errors = [error for error in np.asarray(results.bse) if error > 0] or [1.0]
    style = f".{int(np.clip(np.ceil(1 - np.log10(np.median(errors))), 4, 6))}f"
    formats = [style, style, ".3f", ".3f", style, style]
    values = np.column_stack(columns)
    tables, cut, start = [], False, 0
    for title, axis, rank in (
        ("Row loadings (A)", labels.rows, d1),
        ("Column loadings (B)", labels.cols, d2),
    ):
        block = values[start : start + d * len(axis)].reshape(d, len(axis), -1)
        start += d * len(axis)
        names = list(factor_names(d))
        if rank == 1 and d > 1:  # every factor has the same column
            block, names = block[:1], ["all"]
        keep = len(axis) if max_rows is None else min(max(max_rows // len(block), 3), len(axis))
        rows = [
            [name, str(axis[i]), *map(format, part[i], formats)]
            for name, part in zip(names, block, strict=True)
            for i in np.sort(np.argsort(-np.abs(part[:, 0]), kind="stable")[:keep])
        ]
        if keep < len(axis):
            cut, title = True, f"{title}: the {keep} largest of {len(axis)} for each factor"
        stubs = ["factor", "" if axis.name is None else str(axis.name)]
        tables.append(Table(rows, stubs + headers, title, stubs=2))
    return tables, cut


def _var_table(fit: Fit, max_rows: int | None) -> Table:
    """Coefficients by equation, with least-squares standard errors beneath."""
    dynamics, names = fit.dynamics, fit.state_names
    d = len(names)
    params = np.vstack([dynamics.intercept, mT(dynamics.coefs).reshape(-1, d)])
    design = lag_design(fit.states.T, dynamics.order)[:-d]
    sizes = np.maximum(np.abs(design).max(1), 1e-300)
    precision = (np.linalg.pinv(design.T / sizes) ** 2).sum(1) / sizes**2
    errors = np.sqrt(np.outer(precision, dynamics.covariance.diagonal()))
    terms = ["const", *(f"L{k + 1}.{name}" for k in range(dynamics.order) for name in names)]
    shown = len(terms) if max_rows is None else min(len(terms), max(max_rows // 2, d + 1))
    rows = []
    for term, row, spread in zip(terms[:shown], params, errors, strict=False):
        rows += [[term, *map(_coefficient, row)], ["", *(f"({_coefficient(e)})" for e in spread)]]
    kind = "CP" if fit.forecast_rule == "cp" else "reduced"
    title = f"VAR({dynamics.order}) of the {kind} factors, standard errors in parentheses"
    if shown < len(terms):
        title = f"VAR({dynamics.order}) of the {kind} factors: {shown} of {len(terms)} terms"
    return Table(rows, ["", *names], title)


def _coefficient(value: float) -> str:
    return f"{value:.3f}" if abs(value) < 1e5 else number(value)
