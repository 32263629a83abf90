"""Argument checks whose messages name the cause and the cure."""

import importlib
from collections.abc import Collection
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np

MAX_STEPS = MAX_REPLICATES = 100_000
MAX_RESULT_VALUES = 50_000_000


def integer(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    """An integer from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} asks for {value:,}, past the limit of {most:,}. Choose fewer.")
    return int(value)


def size(count: int, what: str) -> None:
    """Refuse a result of too many numbers."""
    if count > MAX_RESULT_VALUES:
        raise ValueError(
            f"{what} would give {count:,} numbers, past the limit of {MAX_RESULT_VALUES:,}. "
            "Ask for fewer at a time."
        )


def periods(value: Any, name: str, width: int, least: int = 1) -> int:
    """A number of periods to compute, each of `width` numbers."""
    count = integer(value, name, least, MAX_STEPS)
    size(count * width, f"{name}={count}")
    return count


def choice(value: Any, name: str, options: Collection[str]) -> str:
    """One of the named options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(map(repr, options))}.")
    return value


def flag(value: Any, name: str) -> bool:
    """True or False, and nothing that merely converts to them."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def level(value: Any, name: str = "alpha") -> float:
    """A significance level."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.05, not {value!r}.")
    return float(value)


def fixed_seed(seed: Any) -> int:
    """An integer seed, drawn now if need be, so that work done later is reproducible."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**62))
    return integer(seed, "seed", 0)


def optional(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise ImportError(
            f"This needs {package}, from the extra '{extra}'. Run: pip install {package}"
        ) from error
