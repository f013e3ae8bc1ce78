"""Evaluating one expression of a formula by walking its syntax tree.

Only the nodes and functions listed here have any meaning, so a formula cannot run code.
"""

import ast
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Bools, Floats
from dcsae.columns.labels import encode
from dcsae.columns.rows import Rows, show
from dcsae.errors import InputError
from dcsae.table.factors import Variable, factor, is_factor
from dcsae.table.formula import Formula
from dcsae.table.r_syntax import is_condition

_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ("abs", "arcsin", "cos", "exp", "floor", "log", "log10", "log1p", "log2")
    },
    **{"sin": np.sin, "sqrt": np.sqrt, "square": np.square, "asin": np.arcsin, "I": np.positive},
    "logit": lambda p: np.log(p) - np.log1p(-p),
    **{"maximum": np.maximum, "minimum": np.minimum, "pmax": np.maximum, "pmin": np.minimum},
    "power": np.power,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.Mod: np.mod, ast.FloorDiv: np.floor_divide},
    **{ast.BitAnd: np.minimum, ast.BitOr: np.maximum, ast.USub: np.negative, ast.UAdd: np.positive},
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt},
    **{ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
}
_FACTORS = ("C", "factor", "as.factor")
_REFERENCES = ("Treatment", "contr.treatment")
_SCALINGS = ("center", "scale", "standardize")
_BASES = ("poly", "bs", "cr", "ns", "cc")
_BASIS_OPTIONS = ("degree", "df", "knots", "raw", "lower_bound", "upper_bound")
_LARGEST_BASIS = 100  # columns of a spline or polynomial; more is taken for a slip


@dataclass
class Evaluator:
    """Turns expressions into columns. Centres, scales and knots come from the sampled rows."""

    formula: Formula
    rows: Rows
    sampled: Bools
    notes: list[str] = field(default_factory=list)

    def variable(self, expression: str) -> Variable:
        """The columns, or the factor, that an expression on the right of ~ stands for."""
        name = self.formula.display(expression)
        for column in self.formula.columns_in(expression):
            self.rows.refuse(
                self.rows.table[column].isna().to_numpy(),
                f"The covariate {column!r} is missing",
                "Every row needs its covariates, sampled or not. Fill them in or remove the rows.",
            )
        column = self.formula.columns.get(expression, "")
        if column and is_factor(self.rows, column, self.notes):
            return factor(self.rows, self.rows.table[column], name, self.sampled)
        value = self._evaluate(expression)
        if not isinstance(value, Variable):
            values = self._per_row(value, name)[:, None]
            condition = not self.formula.as_released and is_condition(expression)
            value = Variable(name, values, is_condition=condition)
        if not value.is_factor:
            self.rows.refuse(~np.isfinite(value.values).all(axis=1), f"{name} has no finite value")
        return value

    def response(self) -> Floats:
        """The left of ~, NaN where a column in it is empty."""
        expression = self.formula.response
        if expression in self.formula.columns:
            return self.rows.numbers(self.formula.columns[expression])
        name = self.formula.display(expression)
        values = self._per_row(self._evaluate(expression), name)
        empty = self.rows.table[self.formula.columns_in(expression)].isna().any(axis=1).to_numpy()
        self.rows.refuse(~np.isfinite(values) & ~empty, f"{name} has no finite value")
        return np.where(empty, np.nan, values)

    def _per_row(self, value: Any, name: str) -> Floats:
        if not isinstance(value, np.ndarray) or value.shape != self.sampled.shape:
            raise InputError(f"{name} in the formula must give one number for each row.")
        return value

    def _evaluate(self, expression: str) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._walk(ast.parse(expression, mode="eval").body)
        except InputError:
            raise
        except (
            ArithmeticError,
            LookupError,
            RuntimeError,
            SyntaxError,
            TypeError,
            ValueError,
        ) as error:
            name = self.formula.display(expression)
            raise InputError(f"Cannot compute {name} in the formula: {error}") from error

    def _walk(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=bool() | str() as value):
                return value
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name) if name in self.formula.columns:
                return self.rows.numbers(self.formula.columns[name])
            case ast.Name() | ast.Attribute() if ast.unparse(node) in ("pi", "np.pi"):
                return np.pi
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self._walk(item) for item in items]
            case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._number(node.operand))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr() as op) if not self.formula.as_released:
                sides = (np.sign(np.abs(self._number(side))) for side in (node.left, node.right))
                return _OPERATORS[type(op)](*sides)
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._number(node.left), self._number(node.right))
            case ast.Compare(ops=[op], comparators=[right]) if type(op) in _COMPARISONS:
                return self._compare(node.left, _COMPARISONS[type(op)], right)
            case ast.Compare(ops=[ast.In()], comparators=[right]):
                members = [ast.Constant(member) for member in np.ravel(self._walk(right)).tolist()]
                return np.max([self._compare(node.left, operator.eq, m) for m in members], axis=0)
            case ast.Call():
                return self._call(node)
        raise InputError(f"{self._name(node)} is not allowed in a formula.")

    def _name(self, node: ast.expr) -> str:
        return self.formula.display(ast.unparse(node))

    def _number(self, node: ast.expr) -> Any:
        value = self._walk(node)
        if not isinstance(value, np.ndarray | float):
            raise InputError(f"{self._name(node)} in the formula is not a number.")
        return value

    def _labels(self, node: ast.expr) -> pd.Series:
        if isinstance(node, ast.Name) and node.id in self.formula.columns:
            return self.rows.table[self.formula.columns[node.id]]
        return pd.Series(self._per_row(self._walk(node), self._name(node)))

    def _compare(self, left: ast.expr, compare: Callable[..., Any], right: ast.expr) -> Floats:
        if isinstance(right, ast.Constant) and isinstance(right.value, str):
            codes, labels = encode(self.rows, self._labels(left), self._name(left))
            return np.array([float(compare(show(label), right.value)) for label in labels])[codes]
        a, b = self._number(left), self._number(right)
        return np.where(np.isnan(a + b), np.nan, compare(a, b))

    def _call(self, node: ast.Call) -> Any:
        function = ast.unparse(node.func).removeprefix("np.").removeprefix("numpy.")
        if function == "offset":
            raise InputError(
                "Leave offset() out of the formula. For counts, name the column of which it is the "
                "logarithm with --exposure (exposure=)."
            )
        known = (*_ELEMENTWISE, *_FACTORS, *_SCALINGS, *_BASES)
        if function not in (*known, *_REFERENCES, "c"):
            raise InputError(
                f"{self._name(node.func)}() is not allowed in a formula. The functions are "
                f"{', '.join(sorted(known, key=str.casefold))}."
            )
        options = {str(keyword.arg): self._walk(keyword.value) for keyword in node.keywords}
        if function == "c":
            return [self._walk(argument) for argument in node.args]
        if function in _REFERENCES:
            (reference,) = [*map(self._walk, node.args), *options.values()]
            return reference
        if not node.args:
            raise TypeError("it needs a column")
        first, *others = node.args
        if function in _FACTORS:
            return self._factor(first, *map(self._walk, others), **options)
        if function in _BASES:
            arguments = [self._walk(argument) for argument in others]
            basis = self._basis(function, node, arguments, options)
            return Variable(self._name(node), basis, tuple(map(str, range(1, basis.shape[1] + 1))))
        expected = getattr(_ELEMENTWISE.get(function), "nin", 1)
        if options or len(node.args) != expected:
            raise TypeError(f"{function}() takes {expected} unnamed argument(s)")
        if function in _SCALINGS:
            x = self._per_row(self._walk(first), self._name(first))
            seen = x[self.sampled & np.isfinite(x)]
            return (x - seen.mean()) / (1.0 if function == "center" else seen.std(ddof=1))
        return _ELEMENTWISE[function](*map(self._number, node.args))

    def _factor(self, node: ast.expr, ref: Any = None, levels: Any = None) -> Variable:
        return factor(self.rows, self._labels(node), self._name(node), self.sampled, ref, levels)

    def _basis(self, function: str, call: ast.Call, arguments: list, options: dict) -> Floats:
        node = call.args[0]
        x = self._per_row(self._walk(node), self._name(node))
        self.rows.refuse(~np.isfinite(x), f"{self._name(node)} has no finite value")
        if arguments:
            (options["degree" if function == "poly" else "df"],) = arguments
        if unknown := set(options) - set(_BASIS_OPTIONS):
            raise TypeError(f"{function}() has no option {unknown.pop()}")
        for size in {"degree", "df"} & set(options):
            if options[size] not in range(1, _LARGEST_BASIS + 1):
                raise ValueError(f"{size} must be a whole number from 1 to {_LARGEST_BASIS}")
            options[size] = int(options[size])
        if function != "ns" or self.formula.as_released:
            return _transformed(function, x, x[self.sampled], options)
        # Where the formula has the term without the spline, the spline's level is immaterial.
        terms, spline = [set(term) for term in self.formula.terms], ast.unparse(call)
        centred = all(term - {spline} in terms for term in terms if spline in term)
        return _natural_spline(x, x[self.sampled], options, centred)


def _transformed(function: str, x: Floats, seen: Floats, options: dict) -> Floats:
    from formulaic import transforms

    if function == "bs":
        options["extrapolation"] = "extend"
    elif function != "poly":
        options["constraints"] = "center"  # else the basis repeats the intercept
    transform = transforms.TRANSFORMS["cr" if function == "ns" else function]
    state: dict[str, Any] = {}
    transform(seen, _state=state, **options)
    basis = transform(x, _state=state, **options)
    columns = np.column_stack(list(basis.values())) if isinstance(basis, dict) else basis
    return np.array(columns, dtype=np.float64)


def _natural_spline(x: Floats, seen: Floats, options: dict, centred: bool) -> Floats:
    """As in R, ties count towards the knots' quantiles and the basis is 0 at its lower bound."""
    low, high = options.get("lower_bound", seen.min()), options.get("upper_bound", seen.max())
    if "knots" not in options:
        shares = np.linspace(0, 1, options.pop("df", 1) + 1)[1:-1]
        options["knots"] = np.quantile(seen[(low <= seen) & (seen <= high)], shares)
        if (np.diff([low, *options["knots"], high]) <= 0).any():
            raise ValueError(
                "so many values are tied that its knots coincide. Lower df, give knots=[...], or "
                "write cr() for knots among the distinct values."
            )
    points = np.append(x, low)
    if np.size(options["knots"]):
        basis = _transformed("cr", points, seen, options)
    else:
        basis = (points - seen.mean())[:, None] / (high - low)
    return basis[:-1] if centred else basis[:-1] - basis[-1]
