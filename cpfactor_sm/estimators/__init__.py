"""Estimators: a `Sample` in, a `CPEstimate` out. They know NumPy and SciPy alone."""

from . import cpca, dpi, hope, iv, ml, pencil, unified

METHODS = {
    "unified": unified.METHOD,
    "iv": iv.METHOD,
    "ml": ml.METHOD,
    "refined": pencil.REFINED,
    "direct": pencil.DIRECT,
    "cpca": cpca.METHOD,
    "hope": hope.METHOD,
    "dpi": dpi.METHOD,
}
