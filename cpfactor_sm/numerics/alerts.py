"""Warnings that point at the user's line."""

import functools
import inspect
import os
import warnings

# Imported now, since it sets warning filters, which must not override the user's later ones.
from statsmodels.tools import sm_exceptions

_INSIDE = os.path.dirname(os.path.dirname(__file__)) + os.sep, functools.__file__


def warn(message: str, kind: str = "ValueWarning") -> None:
    """Raise statsmodels' warning of that name, from the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, getattr(sm_exceptions, kind), stacklevel=level)
