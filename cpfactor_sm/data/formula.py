"""patsy formulas whose right side is common to all cells."""

import ast
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..numerics.types import FloatArray
from .long import LongTable

_KEEP_GAPS = patsy.NAAction(NA_types=[])
_CALLS = {"I", "Q", "C", "Treatment", "Sum", "center", "standardize", "scale", "abs", "bs", "cr"}
_CALLS |= {"np.log", "np.log1p", "np.log10", "np.exp", "np.sqrt", "np.abs", "np.sin", "np.cos"}
_CALLS |= {"np.maximum", "np.minimum"}
_NODES = ast.operator, ast.unaryop, ast.cmpop, ast.Load, ast.BinOp, ast.UnaryOp, ast.Compare


def _codes(terms: list[Any]) -> list[str]:
    return [factor.code for term in terms for factor in term.factors]


def _is_plain(node: ast.AST) -> bool:
    """Whether an expression is arithmetic on names and known functions, and so safe to run."""
    if isinstance(node, ast.Call):
        arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
        return ast.unparse(node.func) in _CALLS and all(map(_is_plain, arguments))
    if isinstance(node, ast.Attribute):
        return ast.unparse(node) == "np.pi"
    known = isinstance(node, (ast.Expression, ast.Name, ast.Constant, ast.List, *_NODES))
    return known and all(map(_is_plain, ast.iter_child_nodes(node)))


def _for_patsy(frame: pd.DataFrame) -> pd.DataFrame:
    """patsy does not know pandas' nullable and text types."""
    types = {
        name: float if dtype.kind in "fiu" else object
        for name, dtype in frame.dtypes.items()
        if not isinstance(dtype, np.dtype | pd.CategoricalDtype)
    }
    return frame.astype(types)


class Formula:
    """A formula with its variables by period, from which later regressors are built alike."""

    def __init__(self, text: str, variables: pd.DataFrame, info: Any = None) -> None:
        self.text, self.variables, self._info = text, variables, info

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self.variables)  # patsy's design cannot be pickled

    def regressors(self, data: pd.DataFrame) -> pd.DataFrame:
        """The design columns, without the intercept, for new values of the variables."""
        try:
            design = patsy.build_design_matrices(
                [self._design_info()], _for_patsy(data), _KEEP_GAPS, return_type="dataframe"
            )[0]
        except patsy.PatsyError as error:
            raise ValueError(f"Cannot evaluate {self.text!r} on exog: {error.message}") from error
        return design.drop(columns="Intercept", errors="ignore")

    def _design_info(self) -> Any:
        if self._info is None:
            terms = patsy.ModelDesc.from_formula(self.text).rhs_termlist
            # The text may come from a file, so only plain arithmetic is run.
            if not all(_is_plain(ast.parse(code, mode="eval")) for code in _codes(terms)):
                raise ValueError(
                    f"The formula {self.text!r} calls code that a saved result does not run. "
                    "Pass exog as an array of the regressors in model.exog_names."
                )
            scope = patsy.EvalEnvironment([{"np": np}])
            design = patsy.dmatrix(
                patsy.ModelDesc([], terms), _for_patsy(self.variables), scope, _KEEP_GAPS
            )
            self._info = design.design_info
        return self._info


def evaluate(
    text: str, table: LongTable, scope: Any
) -> tuple[FloatArray, pd.DataFrame, bool, Formula]:
    """The response by line, the regressors by period, whether there is an intercept, the rule."""
    if not isinstance(text, str):
        raise TypeError(f"formula must be text such as 'ret ~ mkt', not {type(text).__name__}.")
    try:
        parsed = patsy.ModelDesc.from_formula(text)
        if len(parsed.lhs_termlist) != 1:
            raise ValueError(f"The formula {text!r} needs one response, as in 'ret ~ mkt'.")
        left = patsy.ModelDesc([], parsed.lhs_termlist)
        response = patsy.dmatrix(left, _for_patsy(table.data), scope, _KEEP_GAPS)
        if response.shape[1] != 1:
            raise TypeError(f"The response of {text!r} must be one numeric column, not text.")
        used = {
            node.id if isinstance(node, ast.Name) else node.value
            for code in _codes(parsed.rhs_termlist)
            for node in ast.walk(ast.parse(code))
            if isinstance(node, ast.Name | ast.Constant)
        }
        variables = _for_patsy(table.by_period([name for name in table.data if name in used]))
        right = patsy.ModelDesc([], parsed.rhs_termlist)
        design = pd.DataFrame(index=variables.index)
        info = None
        if _codes(parsed.rhs_termlist):
            design = patsy.dmatrix(right, variables, scope, _KEEP_GAPS, return_type="dataframe")
            info = design.design_info
    except (patsy.PatsyError, SyntaxError) as error:
        raise ValueError(f"Cannot evaluate {text!r}: {str(error).splitlines()[0]}") from error
    regressors = design.drop(columns="Intercept", errors="ignore")
    intercept = patsy.INTERCEPT in parsed.rhs_termlist
    return np.asarray(response)[:, 0], regressors, intercept, Formula(text, variables, info)
