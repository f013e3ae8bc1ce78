"""Building the design matrix, and checking that every coefficient can be told from the others."""

import math
import re
from functools import lru_cache
from itertools import chain

import numpy as np
import pandas as pd

from dcsae.arrays import Bools, Floats
from dcsae.columns.names import quoted
from dcsae.errors import InputError
from dcsae.table.expressions import Evaluator
from dcsae.table.factors import Variable

# The design is a dense matrix, and so is the information about its coefficients.
MOST_TERMS = 2_000
MOST_DESIGN_CELLS = 200_000_000
# The share of a column's spread that the earlier columns leave unexplained. It allows for
# covariates stored in single precision or with six decimals.
_COLLINEAR = 1e-6
_PARAMETER_NAME = re.compile(r"(rho|sigma2_[a-z]+)(\[.*\])?")

Terms = tuple[tuple[str, ...], ...]
Block = tuple[tuple[str, bool], ...]  # each expression, and whether its reference level is dropped


def design_matrix(evaluator: Evaluator) -> tuple[Floats, tuple[str, ...]]:
    """The columns for every row, and their names."""
    formula, sampled = evaluator.formula, evaluator.sampled
    if any(formula.response in term for term in formula.terms):
        raise InputError(f"The response {formula.display(formula.response)!r} is also a covariate.")
    variables = {name: evaluator.variable(name) for name in dict.fromkeys(chain(*formula.terms))}
    factors = frozenset(name for name, v in variables.items() if v.is_factor or v.is_condition)
    blocks = [
        [_coded(variables[name], reduced) for name, reduced in block]
        for block in _coding(formula.terms, factors)
    ]
    _check_size(blocks, sampled)
    columns, names = [np.empty((len(sampled), 0))], []
    for block in blocks:
        values, labels = _cross(block, len(sampled))
        columns.append(values)
        names += labels
    _check_names(names, has_intercept=() in formula.terms)
    design = np.concatenate(columns, axis=1)
    largest = np.abs(design).max(axis=1, initial=0.0)
    evaluator.rows.refuse(~(largest < 1e150), "A covariate is too large to use")
    _check_rank(design[sampled], names)
    return design, tuple(names)


@lru_cache(maxsize=64)
def _coding(terms: Terms, factors: frozenset[str]) -> tuple[Block, ...]:
    """Ask formulaic, on a two-row stand-in, where factors must drop their reference level."""
    if not factors:
        return tuple(tuple((name, False) for name in term) for term in terms)
    from formulaic import model_matrix

    alias = {name: f"x{i}" for i, name in enumerate(dict.fromkeys(chain(*terms)))}
    original = {short: name for name, short in alias.items()}
    stand_in = pd.DataFrame(
        {alias[name]: pd.Categorical([0, 1]) if name in factors else [0.0, 1.0] for name in alias}
    )
    text = " + ".join(["0", *(":".join(alias[name] for name in term) or "1" for term in terms)])
    return tuple(
        tuple((original[part.factor.expr], part.reduced) for part in scoped.factors)
        for term in model_matrix(text, stand_in, context={}).model_spec.structure
        for scoped in term.scoped_terms
    )


def _coded(variable: Variable, reduced: bool) -> tuple[Variable, bool]:
    """A condition is its own column, unless the term needs a column for false as well."""
    if not variable.is_condition:
        return variable, reduced
    if not reduced:
        variable = Variable(variable.name, variable.values[:, 0], ("False", "True"), is_factor=True)
    return variable, False


def _cross(block: list[tuple[Variable, bool]], n: int) -> tuple[Floats, list[str]]:
    values, names = np.ones((n, 1)), [""]
    for variable, reduced in block:
        columns = variable.values
        if variable.is_factor:
            columns = columns[:, None] == np.arange(reduced, len(variable.levels))
        labels = [f"{variable.name}[{level}]" for level in variable.levels[reduced:]]
        values = (columns[:, :, None] * values[:, None, :]).reshape(n, -1)
        names = [
            f"{name}:{label}" if name else label
            for label in labels or [variable.name]
            for name in names
        ]
    return values, names if block else ["Intercept"]


def _check_size(blocks: list[list[tuple[Variable, bool]]], sampled: Bools) -> None:
    widths = [math.prod(len(v.levels) - reduced or 1 for v, reduced in block) for block in blocks]
    total, n_sampled = sum(widths), int(sampled.sum())
    if total >= n_sampled:
        limit = f"there are only {n_sampled:,} sampled rows"
    elif total > (most := min(MOST_TERMS, MOST_DESIGN_CELLS // len(sampled))):
        limit = f"the limit for a table of this length is {most:,}"
    else:
        return
    widest = ":".join(variable.name for variable, _ in blocks[int(np.argmax(widths))])
    blame = f" {widest} alone has {max(widths):,}." if max(widths) > 1 else ""
    raise InputError(f"The formula has {total:,} coefficients, but {limit}.{blame}")


def _check_names(names: list[str], has_intercept: bool) -> None:
    seen = set()
    for name in names[has_intercept:]:
        if name in seen or name == "Intercept" or _PARAMETER_NAME.fullmatch(name):
            raise InputError(
                f"The term {name!r} has the name of another parameter. Rename its column."
            )
        seen.add(name)


def _check_rank(design: Floats, names: list[str]) -> None:
    if not names:
        return
    has_intercept = names[0] == "Intercept"
    largest = np.abs(design).max(axis=0)
    constant = np.ptp(design, axis=0) <= 1e-13 * largest if has_intercept else largest == 0
    constant[0] &= not has_intercept
    if constant.any():
        raise InputError(
            f"The covariate {quoted(np.array(names)[constant])} is constant over the sampled "
            "rows, so its effect cannot be estimated. Remove it from the formula."
        )
    # Centring and scaling make the verdict independent of each covariate's origin and unit.
    if has_intercept:
        design, names, largest = design[:, 1:] - design[:, 1:].mean(axis=0), names[1:], largest[1:]
    if len(names) < 2:
        return
    design = design / largest
    triangle = np.asarray(np.linalg.qr(design / np.linalg.norm(design, axis=0), mode="r"))
    dependent = np.abs(np.diag(triangle)) < _COLLINEAR
    if dependent.any():
        last = int(np.argmax(dependent))
        weights = np.abs(np.linalg.solve(triangle[:last, :last], triangle[:last, last]))
        partners = [names[i] for i in np.flatnonzero(weights > 1e-6 * weights.max())]
        raise InputError(
            f"The covariates are collinear over the sampled rows: {names[last]!r} is a linear "
            f"function of {quoted(partners)}. Remove one of them from the formula."
        )
