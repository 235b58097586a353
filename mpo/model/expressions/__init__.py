"""A user's cvxpy expressions: recognising their fast form, and rescaling those that have none."""

from typing import Any


def is_atom(expression: Any, *names: str) -> bool:
    """Whether cvxpy's class of an expression, or a base of it, has one of these names.

    Names are compared in lower case, as cvxpy's versions differ in that.
    """
    return any(kind.__name__.lower() in names for kind in type(expression).__mro__)
