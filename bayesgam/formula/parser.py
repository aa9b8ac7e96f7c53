"""A precedence-climbing parser of R's expressions, which takes Python's spellings too."""

import re
from dataclasses import dataclass
from functools import lru_cache

from bayesgam import limits
from bayesgam.errors import FormulaError
from bayesgam.formula.syntax import EMPTY, KEYWORDS, NAME, Call, Literal, Name, Node

_TOKEN = re.compile(
    rf"""(?P<space>\s+|\#[^\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>(?:(?:np|numpy)\.|[a-z][a-z0-9]*::)(?=\w+\()\w+|{NAME})
    |(?P<quoted>`(?:[^`\\]|\\.)+`)
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<mark>\*\*|\|\||&&|[<>=!]=|%in%|%/%|%%|[-+*/^:~|&<>!=(),\[\]$])""",
    re.VERBOSE | re.DOTALL,
)
_BINDING = {
    "~": 1,
    **dict.fromkeys(("|", "||"), 2),
    **dict.fromkeys(("&", "&&"), 3),
    **dict.fromkeys(("<", ">", "<=", ">=", "==", "!="), 5),
    **dict.fromkeys(("+", "-"), 6),
    **dict.fromkeys(("*", "/"), 7),
    **dict.fromkeys(("%%", "%/%", "%in%"), 8),
    ":": 9,
    "^": 11,
    **dict.fromkeys(("$", "["), 12),
}
_PREFIX = {"~": 1, "!": 4, "+": 10, "-": 10}


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    start: int


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    """The syntax tree of a formula or an expression."""
    if len(text) > limits.FORMULA_LENGTH:
        raise FormulaError(
            f"The formula has {len(text):,} characters, and the limit is {limits.FORMULA_LENGTH:,}."
        )
    parser = _Parser(text)
    tree = parser.expression(0, 0)
    if parser.next.kind != "end":
        hint = "" if parser.next.kind == "mark" else " (put `backticks` around a name with spaces)"
        raise parser.error(f"expected an operator or the end{hint}")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens: list[_Token] = []
        self.place = 0
        start = 0
        while start < len(text):
            match = _TOKEN.match(text, start)
            if match is None:
                unclosed = text[start] in "`\"'"
                reason = "this quote is not closed" if unclosed else f"unexpected {text[start]!r}"
                raise self.error(reason, start)
            if match.lastgroup != "space":
                spelling = "^" if match[0] == "**" else match[0]
                self.tokens.append(_Token(str(match.lastgroup), spelling, start))
            start = match.end()
        self.tokens += [_Token("end", "", len(text))] * 2

    @property
    def next(self) -> _Token:
        return self.tokens[self.place]

    def error(self, reason: str, start: int | None = None) -> FormulaError:
        start = self.next.start if start is None else start
        left = max(0, start - 60)
        line = re.sub(r"\s", " ", self.text[left : start + 30])
        return FormulaError(
            f"Syntax error at character {start + 1}: {reason}.\n  {line}\n  {' ' * (start - left)}^"
        )

    def accept(self, mark: str) -> bool:
        found = self.next.text == mark
        self.place += found
        return found

    def expression(self, least: int, depth: int) -> Node:
        left = self.operand(self.deeper(depth))
        while _BINDING.get(mark := self.next.text, 0) > least:
            self.place += 1
            if mark == "[":
                left, depth = self.indexed(left, depth), self.deeper(depth)
                continue
            right = self.expression(_BINDING[mark] - (mark == "^"), depth + 1)
            # A long sum is one flat call, so that its length is not depth.
            if (
                mark == "+"
                and isinstance(left, Call)
                and left.function == "+"
                and left.arguments[1:]
            ):
                left = Call("+", (*left.arguments, right), operator=True)
            else:
                left, depth = Call(mark, (left, right), operator=True), self.deeper(depth)
        return left

    def indexed(self, value: Node, depth: int) -> Call:
        """After a value, brackets index it. Anywhere else they are Python's list."""
        opening = self.tokens[self.place - 1]
        function = "[[" if self.next.start == opening.start + 1 and self.accept("[") else "["
        indices: list[Node] = []
        while not indices or self.accept(","):
            if self.next.text == ":":
                raise self.error("indices are R's, so leave one empty for all, as in x[, 1]")
            is_empty = self.next.text in (",", "]")
            indices.append(EMPTY if is_empty else self.expression(0, depth + 1))
        for _ in function:
            if not self.accept("]"):
                raise self.error("expected ',' or ']'")
        return Call(function, (value, *indices), operator=True)

    def deeper(self, depth: int) -> int:
        if depth > limits.FORMULA_DEPTH:
            raise self.error(f"the formula is nested more than {limits.FORMULA_DEPTH} levels deep")
        return depth + 1

    def operand(self, depth: int) -> Node:
        token = self.next
        if token.kind == "end" or (token.kind == "mark" and token.text not in (*_PREFIX, "(", "[")):
            raise self.error("expected a name, a number or '('")
        self.place += 1
        if token.text in _PREFIX:
            return Call(token.text, (self.expression(_PREFIX[token.text], depth),), operator=True)
        if token.kind == "number":
            return Literal(float(token.text.removesuffix("L")))
        if token.kind == "text":
            return Literal(_unquote(token.text))
        if token.text == "[":
            return self.call("c", "]", depth)
        if token.text == "(":
            inner = self.call("c", ")", depth)
            if inner.keywords or not inner.arguments:
                raise self.error("expected an expression inside these parentheses", token.start)
            return inner if inner.arguments[1:] else Call("(", inner.arguments, operator=True)
        if token.kind == "name" and self.accept("("):
            return self.call(re.sub(r"^(np\.|numpy\.|\w+::)", "", token.text), ")", depth)
        if token.text in KEYWORDS:
            return Literal(KEYWORDS[token.text])
        return Name(_unquote(token.text) if token.kind == "quoted" else token.text)

    def call(self, function: str, closing: str, depth: int) -> Call:
        opening = self.tokens[self.place - 1]
        arguments: list[Node] = []
        keywords: dict[str, Node] = {}
        while not self.accept(closing):
            if self.next.kind == "end":
                raise self.error(f"this '{opening.text}' is not closed", opening.start)
            if self.next.kind in ("name", "quoted") and self.tokens[self.place + 1].text == "=":
                keyword = self.next.text.strip("`")
                if keyword in keywords:
                    raise self.error(f"'{keyword}' is given twice")
                self.place += 2
                keywords[keyword] = self.expression(0, depth)
            else:
                arguments.append(self.expression(0, depth))
            if not self.accept(",") and self.next.text != closing and self.next.kind != "end":
                raise self.error(f"expected ',' or '{closing}'")
        return Call(function, tuple(arguments), tuple(keywords.items()))


def _unquote(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text[1:-1], flags=re.DOTALL)
