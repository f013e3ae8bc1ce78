"""What R's formulas mean where Python's grammar, which parses them, would differ."""

import ast
import re

from dcsae.errors import InputError

_PIECE = re.compile(
    r"""
    "[^"]*" | '[^']*' | as\.factor\b | \w*\s*\( | &&? | \|\|? | !=? | %in% | .""",
    re.X | re.S,
)
# Python's words bind as loosely as R's signs do; its own & and | bind tighter than a comparison.
_IN_CALLS = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "%in%": "in"}


def from_r(formula: str) -> str:
    """Respell a formula whose columns are already placeholders."""
    pieces: list[str] = []
    is_call: list[bool] = []
    for match in _PIECE.finditer(formula):
        piece = match[0]
        if piece.endswith(("(", "{")):
            is_call.append(piece.strip() != "(")
        elif piece in ")}":
            del is_call[-1:]
        elif piece == "as.factor":
            piece = "factor"
        elif piece in _IN_CALLS and any(is_call):
            piece = f" {_IN_CALLS[piece]} "
        elif piece == "%in%":
            if formula[match.end() :].lstrip().startswith("("):
                raise InputError("write a %in% (b + c) as a:b:c.")
            piece = ":"
        pieces.append(piece)
    return "".join(pieces)


def with_signs(expression: str) -> str:
    """Undo `from_r` in a parsed term, with the brackets that keep its meaning."""
    if not re.search(r"\b(and|or|not)\b", expression):
        return expression
    return ast.unparse(_Signs().visit(ast.parse(expression.strip())))


class _Signs(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        sign = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        left, *others = map(self.visit, node.values)
        for right in others:
            left = ast.BinOp(left, sign, right)
        return left

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not):
            return ast.Compare(self.visit(node.operand), [ast.Eq()], [ast.Constant(0)])
        return self.generic_visit(node)


def is_condition(expression: str) -> bool:
    """Whether an expression is true or false, which R takes for a factor of two levels."""
    node = ast.parse(expression, mode="eval").body
    while isinstance(node, ast.Call) and ast.unparse(node.func) == "I":
        node = node.args[0]
    joined = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)
    return joined or isinstance(node, ast.Compare)


def advise_on_counts(formula: str) -> None:
    """R gives a count's trials or exposure inside the formula. Name the option that does it."""
    name = r"\s*(_v\d+_)\s*"
    if found := re.match(rf"\s*cbind\({name},{name}-\s*\1\s*\)\s*~", formula):
        raise InputError(f"write {found[1]} to the left of ~, and {_trials(found[2])}.")
    if re.match(r"\s*cbind\(", formula):
        raise InputError(
            f"write only the successes to the left of ~, and {_trials('COLUMN')}, where the column "
            "holds successes plus failures."
        )
    if found := re.match(rf"[\s(]*{name}/{name}[\s)]*~", formula):
        count, size = found.groups()
        raise InputError(
            f"if {count} is a count, write it alone to the left of ~, and {_trials(size)} or, for "
            f"a rate, {_exposure(size)}. For a ratio with known sampling error, write "
            f"I({count} / {size})."
        )
    if found := re.search(rf"\boffset\(\s*(?:np\.)?log\({name}\)\s*\)", formula):
        raise InputError(f"leave out {found[0]}, and {_exposure(found[1])}.")


def _trials(column: str) -> str:
    return f'give --family binomial --trials "{column}" (family=, trials=)'


def _exposure(column: str) -> str:
    return f'give --family poisson --exposure "{column}" (family=, exposure=)'
