"""Warnings that point at the user's line."""

import functools
import inspect
import os
import warnings

_INSIDE = os.path.dirname(os.path.dirname(__file__)) + os.sep, functools.__file__


def warn(message: str, kind: str = "ValueWarning") -> None:
    """Raise statsmodels' warning of that name, from the first caller outside this package."""
    from statsmodels.tools import sm_exceptions

    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, getattr(sm_exceptions, kind), stacklevel=level)
