"""Work out the terms of a stored formula without running its text.

A formula in a file may be anyone's. Its syntax tree is walked here, and never handed to Python: a
name can only be a variable, a number is a float, and a call can only reach the table below.
"""

import ast
import operator
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

MAX_COLUMNS = 1000

_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.Pow: np.power,
}  # fmt: skip
_LOGIC: dict[type, Any] = {
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge, ast.BitAnd: np.logical_and, ast.BitOr: np.logical_or,
}  # fmt: skip
_CONTRASTS = {
    name: getattr(patsy.builtins, name) for name in ("Treatment", "Sum", "Helmert", "Diff", "Poly")
}
_STATEFUL = "center", "standardize", "scale", "bs", "cr", "cc", "te"
_ELEMENTWISE = {
    f"np.{name}": x for name, x in vars(np).items() if isinstance(x, np.ufunc) and not x.signature
}
_ELEMENTWISE |= {"abs": np.absolute}
_SHAPED: dict[str, Any] = {"np.where": np.where, "np.clip": np.clip}
_CONSTANTS = {"np.pi": np.pi, "np.e": np.e}


class Refused(ValueError):
    """An expression asks for more than this module offers."""


def own_functions(codes: list[str], namespace: Any) -> tuple[str, ...]:
    """The names in some code that mean another thing in the caller's scope than they do here."""
    meant = {name: getattr(patsy.builtins, name) for name in (*_CONTRASTS, *_STATEFUL, *"ICQ")}
    meant |= {"np": np, "numpy": np, "abs": abs}
    nodes = [node for code in codes for node in ast.walk(ast.parse(code.strip()))]
    heads = [x.func for x in nodes if isinstance(x, ast.Call)]
    heads += [x.value for x in nodes if isinstance(x, ast.Attribute)]
    # A contrast may be passed without being called.
    heads += [x for x in nodes if isinstance(x, ast.Name) and x.id in _CONTRASTS]
    names = {head.id for head in heads if isinstance(head, ast.Name)} & set(meant)
    return tuple(sorted(x for x in names if namespace.get(x, meant[x]) is not meant[x]))


class Expression:
    """One factor of a formula. Its first evaluation sets the state of splines and the like.

    With `line_by_line`, such transforms are refused.
    """

    def __init__(self, code: str, constants: Mapping[str, Any], line_by_line: bool = False) -> None:
        self._line_by_line = line_by_line
        self._tree, self._constants = ast.parse(code.strip(), mode="eval").body, constants
        self._states: dict[ast.AST, Any] = {}

    def __call__(self, data: Any) -> Any:
        """The factor's values for a frame of variables."""
        with np.errstate(all="ignore"):
            return self._value(self._tree, data)

    def _value(self, node: ast.AST, data: Any) -> Any:
        match node:
            case ast.Constant(value=str() | int() | float() | None as value):
                return value
            case (
                ast.Name(id=name)
                | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))])
            ):
                for known in (data, self._constants, _CONTRASTS):
                    if name in known:
                        return known[name]
                raise Refused(f"it has no variable {name!r}")
            case ast.Attribute() if ast.unparse(node) in _CONSTANTS:
                return _CONSTANTS[ast.unparse(node)]
            case ast.List(elts=items) | ast.Tuple(elts=items):
                values = [self._value(item, data) for item in items]
                if all(np.isscalar(value) for value in values):
                    return values
            case ast.UnaryOp(op=op, operand=operand):
                value = self._value(operand, data)
                if isinstance(op, ast.Invert | ast.Not):
                    return np.logical_not(value)
                sign = -1 if isinstance(op, ast.USub) else 1
                return sign * (value if isinstance(value, int) else _real(value))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                sides = self._value(left, data), self._value(right, data)
                if type(op) in _ARITHMETIC:
                    result = _whole(_ARITHMETIC[type(op)](*_alike(sides)), sides, op)
                    # patsy names a category's levels by their type, which a Series keeps plain.
                    series = any(isinstance(side, pd.Series) for side in sides)
                    return pd.Series(result, data.index) if series else result
                if type(op) in _LOGIC:
                    return _LOGIC[type(op)](*sides)
            case ast.Call():
                return self._called(node, data)
        raise Refused(f"{ast.unparse(node)[:40]!r} is not arithmetic")

    def _called(self, node: ast.Call, data: Any) -> Any:
        name = ast.unparse(node.func).replace("numpy.", "np.")
        if name not in (*_ELEMENTWISE, *_SHAPED, *_CONTRASTS, *_STATEFUL, "I", "C"):
            raise Refused(f"{name[:40]} is not a function of patsy's or NumPy's")
        args = [self._value(item, data) for item in node.args]
        options = {str(item.arg): self._value(item.value, data) for item in node.keywords}
        if name in _STATEFUL:
            if self._line_by_line:
                raise Refused(f"{name} depends on the whole sample")
            counts = [
                x
                for x in (*args[1:], options.get("df"), options.get("degree"))
                if isinstance(x, int)
            ]
            widths = [np.shape(x)[1] for x in args if np.ndim(x) > 1]
            if max([prod(widths), *(counts if name in ("bs", "cr", "cc") else [])]) > MAX_COLUMNS:
                raise Refused(f"it is past the limit of {MAX_COLUMNS} columns")
            if node not in self._states:
                state = self._states[node] = getattr(
                    patsy.builtins, name
                ).__patsy_stateful_transform__()
                state.memorize_chunk(*args, **options)
                state.memorize_finish()
            return self._states[node].transform(*args, **options)
        if name in ("I", "C", *_CONTRASTS):
            return getattr(patsy.builtins, name)(*args, **options)
        function = _SHAPED.get(name) or _ELEMENTWISE[name]
        if options or len(args) != getattr(function, "nin", 3):
            raise Refused(f"{name} has other arguments than its values")
        return function(*_alike(args))


def _real(value: Any) -> Any:
    return np.asarray(value, dtype=float)[()]


def _alike(values: Any) -> list[Any]:
    """Floats, whose powers overflow at once, in shapes that cannot spread into a larger one."""
    arrays = [_real(value) for value in values]
    if len({array.shape for array in arrays} - {()}) > 1:
        raise Refused("it combines arrays of different shapes")
    return arrays


def _whole(result: Any, sides: tuple[Any, Any], op: ast.AST) -> Any:
    """Integers again where Python would give them, since they name the levels of a category."""
    exact = not isinstance(op, ast.Div) and all(
        np.asarray(side).dtype.kind in "iu" for side in sides
    )
    if not (exact and np.all(np.abs(result) < 2**53) and np.all(result % 1 == 0)):
        return result
    return result.astype(np.int64) if np.ndim(result) else int(result)
