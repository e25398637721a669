"""Parses a script, and refuses all of Python's syntax that the language does not have.

The text is only ever parsed. Nothing of it is run, or reaches a compiler's source.
"""

from __future__ import annotations

import ast
import re
from functools import lru_cache

from pathprice.pricing.schema.limits import MAX_SCRIPT_NESTING

ALLOWED = (
    *(ast.Module, ast.Assign, ast.AugAssign, ast.If, ast.For, ast.Expr, ast.Pass),
    *(ast.BoolOp, ast.BinOp, ast.UnaryOp, ast.Compare, ast.IfExp, ast.Call, ast.keyword),
    *(ast.Constant, ast.Name, ast.Subscript, ast.List, ast.Load, ast.Store),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd, ast.Not, ast.And, ast.Or),
    *(ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
)
ADVICE: dict[type[ast.AST], str] = {
    ast.BitXor: "`^` is not part of the language; a power is written `**`",
    ast.BitAnd: "`&` is not part of the language; write `and`",
    ast.BitOr: "`|` is not part of the language; write `or`",
    ast.Invert: "`~` is not part of the language; write `not`",
    ast.Mod: "`%` is not part of the language; write 0.05 for 5%, or give those dates an event",
    ast.FloorDiv: "`//` is not part of the language; use `/`, or a list of terms",
    ast.While: "`while` is not part of the language; write `for k in range(count)`",
    ast.Return: "`return` is not part of the language; write `pay(amount)`, and then `stop()`",
    ast.Break: "`break` is not part of the language; `stop()` ends the contract",
    ast.Attribute: "a dot is not part of the language; write `exp(x)` or `min(S)` with no prefix",
    ast.Slice: "a slice is not part of the language; take entries one by one, as `S[0]`",
    ast.Tuple: "a comma has no meaning here; write a vector as `[a, b]`, and a decimal as 0.5",
}
# Python's parser would warn of these on standard error, and then accept them.
_NUMBER_INTO_WORD = re.compile(
    r"(?<![\w.])(\d[\d_]*\.?\d*|\.\d+)(e[+-]?\d+)?(and|or|i[fns]|else|not|for)"
)


class ScriptError(Exception):
    """A mistake in a script, at a line and a column that count from 1."""

    def __init__(self, line: int, column: int, message: str) -> None:
        super().__init__(f"line {line}, column {column}: {message}")


def mistake(node: ast.AST, message: str) -> ScriptError:
    return ScriptError(getattr(node, "lineno", 1), getattr(node, "col_offset", 0) + 1, message)


@lru_cache(maxsize=256)
def parse(text: str) -> list[ast.stmt]:
    for number, line in enumerate(text.split("\n"), start=1):
        code = line.partition("#")[0]
        if stray := re.search(r"[\\\x00]", code):
            raise ScriptError(
                number, stray.start() + 1, "this character is not part of the language"
            )
        if joined := _NUMBER_INTO_WORD.search(code):
            raise ScriptError(number, joined.start(3) + 1, "put a space after the number")
    try:
        tree = ast.parse(text)
    except SyntaxError as error:
        raise ScriptError(error.lineno or 1, error.offset or 1, error.msg[:200]) from None
    except (RecursionError, MemoryError):
        raise ScriptError(1, 1, "it is nested too deeply; name some of its parts") from None
    except ValueError:
        raise ScriptError(1, 1, "it has a character that is not text; remove that") from None
    _check(tree)
    return tree.body


def _check(tree: ast.Module) -> None:
    waiting: list[tuple[ast.AST, ast.AST, int]] = [(tree, tree, 0)]
    while waiting:
        node, placed, depth = waiting.pop()
        placed = node if hasattr(node, "lineno") else placed
        if not isinstance(node, ALLOWED):
            general = f"Python's {type(node).__name__} is not part of the language; see its manual"
            raise mistake(placed, ADVICE.get(type(node), general))
        if depth > MAX_SCRIPT_NESTING:
            message = f"it is nested over {MAX_SCRIPT_NESTING} deep; name some of its parts"
            raise mistake(placed, message)
        waiting += [(child, placed, depth + 1) for child in ast.iter_child_nodes(node)][::-1]
