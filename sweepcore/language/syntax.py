"""Parses text into a graph of unbound names and calls. Nothing that a user writes is ever executed."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from sweepcore.base.errors import InputError, Place, brief, with_caret
from sweepcore.base.limits import MAX_EXPRESSION_LENGTH, MAX_EXPRESSION_NESTING
from sweepcore.base.schema import is_number
from sweepcore.language import operations as op
from sweepcore.language.functions import MOD, POWER
from sweepcore.language.graph import Node, call, equal, fold, number, unequal
from sweepcore.language.traverse import walk
from sweepcore.tables.dates import is_date

_NAME = r"[^\W\d]\w*"
_DATE = (
    r"[12][0-9]{3}-(?:0[1-9]|1[0-2])-(?:0[1-9]|[12][0-9]|3[01])(?:T[0-9:.]+(?:[-+][0-9]{2}:[0-9]{2})?)?"
    r"(?![\w.])"
)
_TOKEN = re.compile(
    rf"(?P<date>{_DATE})|(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{_NAME})"
    r"""|(?P<label>"[^"]*"|'[^']*')|(?P<sign>\*\*|[<>=!]=|[-+*/^<>(),@])|(?P<stray>\S)"""
)
_SHORT_DATE = re.compile(r"(?<![\w.])([0-9]{4})-(0?[1-9]|1[0-2])-(0?[1-9]|[12][0-9]|3[01])(?![\w.])")
_YEARS_NEAR_ORIGIN = 100
_KEYWORDS = ("and", "or", "not")
RESERVED_NAMES = ("t", *_KEYWORDS)
_COMPARISONS: dict[str, Callable[[Node, Node], Node]] = {
    "<": Node.__lt__,
    "<=": Node.__le__,
    ">": Node.__gt__,
    ">=": Node.__ge__,
    "==": equal,
    "!=": unequal,
}
# By how the text goes on from a stray character. The first that matches is given.
_STRAY_HINTS = {
    **dict.fromkeys((".*", "./", ".^"), "Leave out the dot."),
    "%*%": "Write a matrix product as C @ x.",
    "=": "Give only the right-hand side of an equation, and compare with ==.",
    "&": "Write 'and'.",
    "|": "Write 'or'.",
    "!": "Write 'not'.",
    "%": "For a remainder, write a % b.",
    **dict.fromkeys("\"'", "Close the quotes."),
    **dict.fromkeys("“”‘’", "Use straight quotes."),
    "?": "Write where(condition, a, b).",
    "~": "Write 'not', or != for 'is not equal to'.",
    ".": "Write a function by its name alone, such as exp(x).",
    **dict.fromkeys("−–", "Type a plain minus, -."),
    **dict.fromkeys("×·", "Multiply with *."),
    **dict.fromkeys("[]{}", "Use round brackets."),
}


class _Token(NamedTuple):
    """A piece of text that starts at `column`. Its `kind` is date, number, name, label, sign, stray or end."""

    kind: str
    text: str
    column: int

    @property
    def unquoted(self) -> str:
        return self.text[1:-1] if self.kind == "label" else self.text


def _tokenise(text: str) -> list[_Token]:
    return [_Token(match.lastgroup or "", match[0], match.start()) for match in _TOKEN.finditer(text)]


class UnboundName(Node):
    """A name in parsed text, which has not been given a meaning yet."""

    def __init__(self, name: str) -> None:
        self.name = name


class UnboundCall(Node):
    """A call in parsed text, of a function that has not been looked up yet."""

    def __init__(self, name: str, args: tuple[Node, ...]) -> None:
        self.name = name
        self._set_args(args, None)


class Symbol(Node):
    """A word that has no numerical value, such as a dimension's name. `misuse` is the error if it is used as a number."""

    def __init__(self, text: str, misuse: str) -> None:
        self.text, self.misuse = text, misuse


class Label(Symbol):
    """Text in quotes."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.misuse = f'the text {brief(text)} cannot stand here. It can name a label, as in age == "65+".'


def is_name(text: str) -> bool:
    """Whether text has the form of a name. An `UnboundName` whose text has another form is a date."""
    return bool(re.fullmatch(_NAME, text))


@dataclass(frozen=True)
class Expression:
    """Parsed text. Its `tree` holds unbound names and calls, and `names` lists the names in it."""

    text: str
    place: Place
    tree: Node
    names: frozenset[str] = frozenset()

    @cached_property
    def calls(self) -> frozenset[str]:
        """The names of the functions that it calls. An equality, which may test a label, counts as a call of `==`."""
        parts = walk([self.tree])
        equalities = ("==" for part in parts if part.operation in (op.EQUAL, op.NOT_EQUAL))
        return frozenset([*(part.name for part in parts if isinstance(part, UnboundCall)), *equalities])

    def error(self, message: str, word: str = "") -> InputError:
        """An error that shows the text, with a caret under the first `word`, or else under the start."""
        columns = (x.column for x in _tokenise(self.text) if word and word in (x.text, x.unquoted))
        return self.place.error(f"{message}\n{with_caret(self.text, next(columns, 0))}")


def with_subtractions(expression: Expression, origin_year: int | None) -> Expression:
    """The expression, with the likes of 1000-10-10 read as subtractions, unless the year is recent or near the origin."""

    def spaced(token: re.Match[str]) -> str:
        if not (token["date"] and re.fullmatch(r"\d{4}-1\d-[1-3]\d", token[0])):
            return token[0]
        year = int(token[0][:4])
        is_near = origin_year is not None and abs(year - origin_year) <= _YEARS_NEAR_ORIGIN
        return token[0] if is_near or (1900 < year < 2100 and year != 2000) else token[0].replace("-", " - ")

    text = _TOKEN.sub(spaced, expression.text) if "-1" in expression.text else expression.text
    return expression if text == expression.text else parse(text, expression.place)


def refuse_short_dates(expression: Expression, origin_year: int) -> None:
    """Refuses a date near the origin that lacks a leading zero, as 2020-3-31 does."""
    for token in _tokenise(expression.text):
        date = token.kind == "number" and _SHORT_DATE.match(expression.text, token.column)
        if date and abs(int(date[1]) - origin_year) <= _YEARS_NEAR_ORIGIN:
            year, month, day = date.groups()
            remedy = f"Write the date as {year}-{month:0>2}-{day:0>2}, or put spaces around the minus signs."
            raise expression.error(f"{date[0]} could be a date or a subtraction. {remedy}", year)


def check_name(name: str, place: Place) -> None:
    """Refuses a name that an expression could not use."""
    if not is_name(name):
        remedy = "Use letters, digits and _, starting with a letter."
        raise place.error(f"{brief(name)} cannot be a name. {remedy}")
    if name in RESERVED_NAMES:
        raise place.error(f"{name!r} already has a meaning in expressions. Choose another name.")


def parse(source: object, place: Place) -> Expression:
    """Parses a value of a sweep or model file: a number, or a string that holds an expression or a date.

    >>> sorted(parse("beta * S * I / N", Place()).names)
    ['I', 'N', 'S', 'beta']
    """
    if isinstance(source, int | float) and is_number(source):
        if math.isnan(source):
            raise place.error("found nan. Give a number.")
        return Expression(str(source), place, number(source))
    if not isinstance(source, str):
        hint = " Write 1 for true and 0 for false." if isinstance(source, bool) else ""
        cause = f"found {brief(source)}, but this must be a number or an expression in quotes."
        raise place.error(cause + hint)
    if len(source) > MAX_EXPRESSION_LENGTH:
        cause = f"the expression has {len(source):,} characters, and the limit is {MAX_EXPRESSION_LENGTH:,}."
        raise place.error(f"{cause} Split it into named parts.")
    try:
        return Expression(source, place, *_parsed(source))
    except InputError as error:
        if not is_date(source):
            raise place.error(error.args[0]) from None
        return Expression(source, place, UnboundName(source))


@lru_cache(1024)
def _parsed(text: str) -> tuple[Node, frozenset[str]]:
    """A text's tree and names. They are remembered, since one sweep after another usually has the same equations."""
    parser = _Parser(text, Place())
    tree = parser.disjunction()
    if parser.next.kind != "end":
        raise parser.unexpected("an operator such as *")
    return tree, frozenset(parser.names)


class _Parser:
    """Recursive descent, one method for each level of precedence, loosest first."""

    def __init__(self, text: str, place: Place) -> None:
        self.text, self.place = text, place
        # A stack, with the next token on top.
        self.tokens = [_Token("end", "", len(text)), *reversed(_tokenise(text))]
        self.names: set[str] = set()
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def peek(self, ahead: int) -> _Token:
        return self.tokens[max(len(self.tokens) - 1 - ahead, 0)]

    def take(self, *texts: str) -> str:
        """Consumes the next token and gives its text, if that is one of `texts`. Otherwise gives ""."""
        # R's operators %% and %*% are left for `unexpected` to explain.
        if self.next.text not in texts or self.text.startswith(("%%", "%*"), self.next.column):
            return ""
        return self.tokens.pop().text

    def error(self, message: str) -> InputError:
        return self.place.error(f"{message}\n{with_caret(self.text, self.next.column)}")

    def unexpected(self, wanted: str) -> InputError:
        kind, text, column = self.next
        if kind == "stray":
            hints = (hint for start, hint in _STRAY_HINTS.items() if self.text.startswith(start, column))
            hint = next(hints, "Use numbers, names, + - * / ^, comparisons and functions.")
            return self.error(f"{text!r} cannot stand in an expression. {hint}")
        hint = " Decimals are written like 0.5." if text == "," else ""
        if re.search(r"\b(if|then|else)\b", self.text, re.IGNORECASE):
            hint = " Write where(condition, a, b)."
        return self.error(f"expected {wanted}, but found {brief(text) if text else 'the end'}.{hint}")

    def nested(self, level: Callable[[], Node]) -> Node:
        """Parses one level deeper, within the limit on nesting."""
        self.depth += 1
        if self.depth > MAX_EXPRESSION_NESTING:
            cause = f"the expression nests {self.depth} deep here, and the limit is {MAX_EXPRESSION_NESTING}."
            raise self.error(f"{cause} Split it into named parts.")
        node = level()
        self.depth -= 1
        return node

    def chain(self, operators: dict[str, op.Operation], level: Callable[[], Node]) -> Node:
        """Parses operands of one level, and joins them from left to right by the `operators` between them."""
        node = level()
        while sign := self.take(*operators):
            node = call(operators[sign], node, level())
        return node

    def disjunction(self) -> Node:
        return self.chain({"or": op.OR}, lambda: self.chain({"and": op.AND}, self.negation))

    def negation(self) -> Node:
        """A `not`, or a chain of comparisons such as a < t <= b."""
        if self.take("not"):
            return ~self.nested(self.negation)
        left = self.sum()
        tests = []
        while sign := self.take(*_COMPARISONS):
            right = self.sum()
            tests.append(_COMPARISONS[sign](left, right))
            left = right
        return fold(op.AND, tests, left)

    def sum(self) -> Node:
        products = {"*": op.MULTIPLY, "/": op.DIVIDE, "%": MOD}
        return self.chain({"+": op.ADD, "-": op.SUBTRACT}, lambda: self.chain(products, self.matrix_product))

    def matrix_product(self) -> Node:
        """A @ B @ x is A @ (B @ x), which has the same value and needs no product of two matrices."""
        node = self.signed()
        return UnboundCall("@", (node, self.nested(self.matrix_product))) if self.take("@") else node

    def signed(self) -> Node:
        if sign := self.take("-", "+"):
            node = self.nested(self.signed)
            return -node if sign == "-" else node
        base = self.atom()
        while self.take("["):
            base = self.selection(base)
        return POWER(base, self.nested(self.signed)) if self.take("**", "^") else base

    def selection(self, node: Node) -> Node:
        """Parses the labels after a [, such as age="65+", sex="f"], and picks them from `node`."""
        while True:
            name, sign, label = map(self.peek, range(3))
            if name.kind != "name" or sign.text not in ("=", "==") or label.kind not in ("label", "number"):
                remedy = "To group terms, use round ones."
                raise self.error(f'square brackets pick a label, as in I[age="65+"]. {remedy}')
            del self.tokens[-3:]
            node = UnboundCall("[", (node, Label(name.text), Label(label.unquoted)))
            if self.take("]"):
                return node
            if not self.take(","):
                raise self.error("expected ] here.")

    def atom(self) -> Node:
        kind, text, _ = self.next
        if kind == "date":
            return UnboundName(self.tokens.pop().text)
        if kind == "label":
            return Label(self.tokens.pop().unquoted)
        if self.take("("):
            return self.closed(self.nested(self.disjunction))
        if kind == "number" and re.search(r"_(?![0-9])", text) is None:
            return number(float(self.tokens.pop().text))
        if kind != "name" or text in _KEYWORDS:
            raise self.unexpected("a number, a name or (")
        self.tokens.pop()
        if not self.take("("):
            self.names.add(text)
            return UnboundName(text)
        args = [] if self.next.text == ")" else [self.nested(self.disjunction)]
        while self.take(","):
            args.append(self.nested(self.disjunction))
        return self.closed(UnboundCall(text, tuple(args)))

    def closed(self, node: Node) -> Node:
        """Consumes the bracket that closes `node`, and gives the node."""
        if not self.take(")"):
            raise self.unexpected("an operator or )")
        return node
