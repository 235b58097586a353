"""Rewriting an expression in dollars so that a conic solver meets only numbers near one.

cvxpy gives each nonlinear function a variable of its own, in that function's units: with trades of
$1M, the variable for |u|^1.5 is near 1e9, and no tolerance suits it and the rest at once. So
f(a) becomes s^d f(a / s), where s is the size of a and d is the degree of f. The value is the same.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mpo.model.expressions import is_atom
from mpo.model.lazy import cp

_DEGREE_ONE = (
    *("abs", "maximum", "minimum", "max", "min", "norm1", "norm_inf", "pnorm", "sum_largest"),
    *("geomean", "geo_mean", "rel_entr", "kl_div", "cummax", "lambda_max", "sigma_max"),
)


def rescaled(expression: Any) -> tuple[Any, float]:
    """The same function, and its size where its variables are of about size one."""
    random = np.random.default_rng(0)
    for variable in expression.variables():
        variable.save_value(random.uniform(0.5, 1.5, variable.shape))
    with np.errstate(all="ignore"):
        found = _rewrite(expression)
    for variable in expression.variables():
        variable.save_value(None)
    return found


def _magnitude(expression: Any) -> float:
    values = expression.value
    values = np.abs(values.toarray() if hasattr(values, "toarray") else values)
    return float(np.where(np.isfinite(values), values, 0.0).max(initial=0.0))


def _rewrite(expression: Any) -> tuple[Any, float]:
    if expression.is_affine():
        return expression, _magnitude(expression)
    parts = [_rewrite(argument) for argument in expression.args]
    arguments = [argument for argument, _ in parts]
    sizes = [size or 1.0 for _, size in parts]
    first, size = arguments[0], sizes[0]
    largest = max(size for _, size in parts) or 1.0
    if is_atom(expression, "addexpression"):
        return expression.copy(arguments), largest
    if is_atom(expression, "affatom"):
        # A part may be zero at the probe, so the size is also found with each part at its own.
        typical = [
            argument if argument.is_constant() else cp.Constant(np.full(argument.shape, size))
            for argument, size in parts
        ]
        size = max(_magnitude(expression), _magnitude(expression.copy(typical)))
        return expression.copy(arguments), size
    if is_atom(expression, *_DEGREE_ONE):
        return largest * expression.copy([each / largest for each in arguments]), largest
    if is_atom(expression, "power"):
        factor = size ** float(expression.p.value)
        return factor * expression.copy([first / size]), factor
    if is_atom(expression, "quad_over_lin"):
        factor = size**2 / sizes[1]
        return factor * expression.copy([first / size, arguments[1] / sizes[1]]), factor
    if is_atom(expression, "quadform") and expression.args[1].is_constant():
        factor = size**2 * sizes[1]
        matrix = cp.Constant(arguments[1].value / sizes[1])
        return factor * expression.copy([first / size, matrix]), factor
    if is_atom(expression, "huber"):
        width = float(expression.M.value) / size
        return size**2 * cp.huber(first / size, width), size**2 * min(width, 1.0)
    if is_atom(expression, "log") and not is_atom(expression, "log1p"):
        return cp.log(first / size) + np.log(size), max(abs(np.log(size)), 1.0)
    if is_atom(expression, "entr") and first.is_affine():
        return size * cp.entr(first / size) - np.log(size) * first, size
    return expression.copy(arguments), _magnitude(expression)
