"""The `signal` expressions of a study file. They are parsed, never evaluated as code."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bids_fc.errors import UsageError
from bids_fc.methods.arrays import Array


class Factor(NamedTuple):
    column: str
    derivatives: int


def parse_signal(expression: str) -> list[Factor]:
    """The factors of a product of columns and their derivatives.

    >>> parse_signal("x * d(x)")
    [Factor(column='x', derivatives=0), Factor(column='x', derivatives=1)]
    """
    factors = []
    for text in expression.split("*"):
        match = re.fullmatch(r"((?:d\s*\(\s*)*)(\w[\w.-]*)((?:\s*\))*)", text.strip())
        if not match or match[1].count("(") != match[3].count(")"):
            raise UsageError(
                f"cannot read the signal '{expression}'",
                "Write a column's name, d(name) for its derivative, or a product of these with *.",
            )
        factors.append(Factor(match[2], match[1].count("(")))
    return factors


def evaluate_signal(expression: str, column: Callable[[str], Array]) -> Array:
    """The product of the factors, each centred first. Where a factor is NaN it counts as 0."""
    terms = []
    for factor in parse_signal(expression):
        values = column(factor.column)
        for _ in range(factor.derivatives):
            values = np.gradient(values)
        known = ~np.isnan(values)
        terms.append(np.where(known, values - values[known].sum() / max(known.sum(), 1), 0))
    return np.prod(terms, axis=0)
