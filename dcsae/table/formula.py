"""Parsing a model formula into terms. Nothing in it is ever passed to `eval`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from dcsae.columns.names import find_column, fold, matching_columns
from dcsae.errors import InputError
from dcsae.table.r_syntax import advise_on_counts, from_r, with_signs

# Beyond these a formula would take too long to expand: each * doubles its terms.
_LONGEST_FORMULA = 10_000
_MOST_CROSSINGS = 12
_TOKEN = re.compile(
    r"""`(?P<ticked>[^`]+)`
    | Q\(\s*(?P<mark>["'])(?P<quoted>.+?)(?P=mark)\s*\)
    | (?P<literal>"[^"]*" | '[^']*' | (?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
    | (?P<word>\w[\w.\u0300-\u036f]*)
    | .""",
    re.VERBOSE | re.DOTALL,
)
_NOT_A_COLUMN = re.compile(r"\s*(\(|=(?!=))")  # follows a function or a keyword argument
_CONSTANTS = {"True": "True", "False": "False", "TRUE": "True", "FALSE": "False"}
_PLACEHOLDER = re.compile(r"\b_v[0-9]+_\b")
_GROUP = re.compile(r"(?:\+|(?<=~))\s*\(\s*1\s*\|((?:\s*_v[0-9]+_\s*[:/]?)+)\)(?=\s*([-+]|$))")


@dataclass(frozen=True)
class Formula:
    """Terms as tuples of expressions, in which placeholders stand for the columns."""

    response: str
    terms: tuple[tuple[str, ...], ...]  # the empty tuple is the intercept
    columns: dict[str, str]  # placeholder -> header
    spellings: dict[str, str]  # placeholder -> the name as the formula has it
    groups: tuple[tuple[str, ...], ...] = ()  # the headers in each term like (1 | region)
    as_released: bool = False  # see `parse_formula`

    @property
    def response_name(self) -> str:
        """The response's header or, if it is computed, its expression."""
        return self.columns.get(self.response) or self.display(self.response)

    def display(self, expression: str) -> str:
        return _PLACEHOLDER.sub(lambda name: self.spellings.get(name[0], name[0]), expression)

    def columns_in(self, expression: str) -> list[str]:
        names = _PLACEHOLDER.findall(expression)
        return [self.columns[name] for name in names if name in self.columns]


def parse_formula(text: str, headers: Sequence[str], *, as_released: bool = False) -> Formula:
    """Parse "y ~ x + C(region)" against the table's headers.

    With `as_released`, conditions, natural splines and the operators ``&``, ``|`` and ``%in%`` are
    those of release 0.1, not R's.
    """
    if not isinstance(text, str) or "~" not in text:
        raise InputError(f'The formula must look like "y ~ x1 + x2" or "y ~ 1", not {text!r}.')
    if len(text) > _LONGEST_FORMULA:
        raise InputError(f"The formula is longer than {_LONGEST_FORMULA:,} characters.")
    plain, columns, spellings = _replace_columns(text, headers)
    groups: list[tuple[str, ...]] = []
    for listed, _ in _GROUP.findall(plain):
        levels = listed.split("/")  # as in R, a/b is a and a:b
        for depth in range(len(levels)):
            names = _PLACEHOLDER.findall(" ".join(levels[: depth + 1]))
            groups.append(tuple(columns[name] for name in names))
    plain = re.sub(r"~\s*$", "~ 1", _GROUP.sub("", plain)) if groups else plain
    try:
        advise_on_counts(plain)
        response, terms = _expand(plain if as_released else from_r(plain))
    except InputError as error:
        problem = Formula("", (), columns, spellings).display(str(error))
        raise InputError(f"Cannot use the formula {text[:200]!r}: {problem}") from None
    return Formula(response, terms, columns, spellings, tuple(dict.fromkeys(groups)), as_released)


def _replace_columns(text: str, headers: Sequence[str]) -> tuple[str, dict, dict]:
    unusual = {fold(header) for header in headers if not re.fullmatch(r"\w*", fold(header))}
    placeholders: dict[str, str] = {}
    spellings: dict[str, str] = {}
    pieces, position = [], 0
    while token := _TOKEN.match(text, position):
        name, end = token["ticked"] or token["quoted"], token.end()
        if not name and (header := _unquoted_header(text, position, unusual, headers)):
            name, end = header, position + len(header)
        word = token["word"]
        is_operator = word == "in" and text[end : end + 1] == "%"
        is_syntax = word in _CONSTANTS or word in ("np.pi", "pi") or is_operator
        is_syntax = is_syntax and (is_operator or word not in headers)
        if not name and word and not is_syntax and not _NOT_A_COLUMN.match(text, end):
            name = word
        if name:
            column = find_column(headers, name, "in the formula")
            placeholder = placeholders.setdefault(column, f"_v{len(placeholders)}_")
            spellings.setdefault(placeholder, name)
            pieces.append(placeholder)
        else:
            pieces.append({"^": "**", "\n": " ", **_CONSTANTS}.get(token[0], token[0]))
        position = end
    return "".join(pieces), {value: key for key, value in placeholders.items()}, spellings


def _unquoted_header(text: str, start: int, unusual: set[str], headers: Sequence[str]) -> str:
    """The longest header like "income (USD)" at `start`, unless it reads as formula syntax."""
    if not unusual or text[start].isspace():
        return ""
    window = text[start : start + 2 * max(map(len, unusual)) + 1]
    for piece in reversed(list(re.finditer(r"[\w\u0300-\u036f]+|\S", window))):
        candidate = window[: piece.end()]
        if fold(candidate) in unusual:
            words = re.findall(r"[^\W\d]\w*(?![\w(])", candidate)
            is_syntax = not re.search(r"\w[\s.]+\w|[^\w\s+\-*/:()^]|\w\s+\(", candidate)
            if not (is_syntax and all(matching_columns(headers, word) for word in words)):
                return candidate
    return ""


@lru_cache(maxsize=64)
def _expand(plain: str) -> tuple[str, tuple[tuple[str, ...], ...]]:
    """Let formulaic expand `*`, `:`, `/` and `-`. Its parser evaluates nothing."""
    from formulaic import Formula as Parsed
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize

    try:
        _check_operators([token.token for token in tokenize(plain)])
        parsed = Parsed(plain)
        sides = [
            [tuple(with_signs(factor.expr) for factor in term.factors) for term in side]
            for side in (parsed.lhs, parsed.rhs)
        ]
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(
            "check its brackets and operators. Terms are joined by +, and a column whose name "
            "holds an operator goes between `backticks`."
        ) from error
    left, right = sides
    if len(left) != 1 or len(left[0]) != 1 or not _PLACEHOLDER.search(left[0][0]):
        raise InputError("it needs exactly one response to the left of ~.")
    terms = tuple(() if term == ("1",) else term for term in right)
    if any(not _PLACEHOLDER.search(factor) and "(" not in factor for t in terms for factor in t):
        raise InputError("arithmetic goes inside I(), as in I(2 * x).")
    return left[0][0], terms


def _check_operators(tokens: list[str]) -> None:
    if tokens.count("~") > 1:
        raise InputError("it has more than one ~.")
    if "|" in tokens or "||" in tokens:
        raise InputError(
            "a random term must be an intercept that is added on, as in y ~ x + (1 | region). For "
            "a random slope, use dcsae.Model with an effect's term=."
        )
    if "." in tokens:
        raise InputError("list the covariates by name instead of writing a dot.")
    for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        # In a formula x^2 means x crossed with itself, which is just x.
        if token == "**" and (before != ")" or after not in ("1", "2", "3")):
            raise InputError("write a power as I(x^2), and interactions as (a + b + c)^2.")
    run = 0
    for token in tokens:
        run = 0 if token == "+" else run + (token == "*")
        if run > _MOST_CROSSINGS:
            raise InputError("it has too many interactions.")
