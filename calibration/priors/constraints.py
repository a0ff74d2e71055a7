"""Inequalities between parameters, outside which the prior is zero.

A constraint is parsed into a tree of numbers, parameters and a few operations. It is never run as
code.
"""

import ast
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from ...errors import InputError, suggestion
from ..weights import Array

Values = Mapping[str, Any]
Term = Callable[[Values], Any]

OPERATIONS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
FUNCTIONS: dict[str, Any] = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs}
FUNCTIONS |= {"min": np.minimum, "max": np.maximum}
SPELLINGS = {"≤": "<=", "≥": ">=", "^": "**", "\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*"}
MAX_LENGTH = 1000
FORM = (
    'Write an inequality such as "a + b <= 1" or "low < middle < high", with numbers, '
    f"parameters, + - * / ^, brackets and {', '.join(FUNCTIONS)}."
)


@dataclass(frozen=True)
class Constraint:
    """One inequality, or a chain of them. Get one from `parse_constraint`."""

    text: str
    names: tuple[str, ...]
    _holds: Term = field(compare=False, repr=False)

    def holds(self, values: Values) -> Array:
        """Return where it holds. It does not where a term is undefined."""
        with np.errstate(all="ignore"):
            return self._holds(values)


def _names(names: Collection[str]) -> re.Pattern[str]:
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    return re.compile(rf"(?<![\w.])(?:{choices})(?![\w.])")


def with_numbers(text: str, values: Mapping[str, float], kept: Collection[str]) -> str:
    """Return a constraint with the `values` in place of their names, apart from those `kept`."""
    return _names({*values, *kept}).sub(
        lambda name: name[0] if name[0] in kept else f"({float(values[name[0]])!r})", text
    )


def parse_constraint(text: str, parameters: Collection[str], where: str) -> Constraint:
    """Read a constraint between the named `parameters`.

    Raises
    ------
    InputError
        If it is no inequality of them. The message starts with `where`.
    """
    where, used = f"{where}: {text[:80]!r}", []

    def placeholder(match: re.Match[str]) -> str:  # A name may hold dots and hyphens.
        used.append(match[0])
        return f"__{len(used) - 1}"

    plain = _names(parameters).sub(placeholder, text)
    plain = plain.translate(str.maketrans(SPELLINGS)).strip()  # type: ignore[arg-type]
    placeholders = {f"__{i}": name for i, name in enumerate(used)}

    def term(node: ast.expr) -> Term:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                constant = float(number)
                return lambda values: constant
            case ast.Name(id=name) if name in placeholders:
                return lambda values: values[placeholders[name]]
            case ast.Name() | ast.Attribute():
                word = ast.unparse(node)
                raise InputError(f"{where}: '{word}' has no prior. {suggestion(word, parameters)}")
            case ast.BinOp(left, op, right) if type(op) in OPERATIONS:
                function, parts = OPERATIONS[type(op)], [left, right]
            case ast.UnaryOp(op, operand) if type(op) in OPERATIONS:
                function, parts = OPERATIONS[type(op)], [operand]
            case ast.Call(ast.Name(name), parts, []) if (
                name in FUNCTIONS and len(parts) == FUNCTIONS[name].nin
            ):
                function = FUNCTIONS[name]
            case _:
                raise InputError(f"{where} cannot be read. {FORM}")
        terms = [term(part) for part in parts]
        return lambda values: function(*(each(values) for each in terms))

    try:
        tree = ast.parse(plain if len(plain) <= MAX_LENGTH else "", mode="eval").body
        if not isinstance(tree, ast.Compare):
            raise SyntaxError
        sides = [term(each) for each in (tree.left, *tree.comparators)]
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        tree = None
    if isinstance(tree, ast.Compare) and all(type(op) in COMPARISONS for op in tree.ops):
        if not used:
            raise InputError(f"{where} names no parameter. {FORM}")
        tests = [
            (COMPARISONS[type(op)], *pair)
            for op, pair in zip(tree.ops, pairwise(sides), strict=True)
        ]

        def holds(values: Values) -> Array:
            return np.all(
                np.broadcast_arrays(*(f(a(values), b(values)) for f, a, b in tests)), axis=0
            )

        return Constraint(text, tuple(dict.fromkeys(used)), holds)
    if re.search(r"(?<![<>!=])==?(?![<>=])", plain):
        raise InputError(
            f"{where} is an equality, which no draw would meet. For shares that add up to 1, use "
            "a dirichlet prior. To give several values one draw, use `sets`."
        )
    raise InputError(f"{where} cannot be read. {FORM}")
