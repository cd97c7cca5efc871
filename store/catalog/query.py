"""The `--where` language. It is parsed here and never evaluated as Python.

expression = term {"or" term}
term = factor {"and" factor}
factor = "not" factor | "(" expression ")" | test
test = column (comparison value | ["not"] "in" list | ["not"] ("like" | "~") pattern | "is" ["not"] "missing")
"""

import fnmatch
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

from ephyslake.store.catalog.columns import to_number
from ephyslake.store.errors import UsageError, listing, unknown_name, warn
from ephyslake.store.files.tables.dates import looks_like_date, parse_date

MAX_LENGTH = 200_000
MAX_NESTING = 50
Row = Mapping[str, Any]
Test = Callable[[Row], bool]
Cell = str | int | float

_TOKEN = re.compile(
    r"""\s*(?: "(?P<double>[^"]*)" | '(?P<single>[^']*)' | `(?P<column>[^`]+)`
    | (?P<symbol>==|!=|<=|>=|=~|[<>=~()\[\],]) | (?P<word>[\w.*?@+-]+) )""",
    re.VERBOSE,
)
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_GLOBS = ("like", "glob", "matches", "~", "=~")


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


class Query:
    """A parsed selection. `matches(row)` tests a row, and `columns` holds the columns that it names.

    A missing value equals nothing.
    """

    def __init__(self, text: str, rows: Sequence[Row], also: Sequence[str] | None = ()) -> None:
        """Parse `text`. The `rows` say which columns exist, and which hold numbers.

        `also` names more columns, which no row need have. If it is None, any column is accepted.
        """
        if len(text) > MAX_LENGTH:
            raise UsageError(f"the selection has {len(text)} characters; the limit is {MAX_LENGTH}")
        self._text, self._rows = text.rstrip(), rows
        self._any_column = also is None
        self._known = list(dict.fromkeys([*(also or ()), *(column for row in rows for column in row)]))
        self._numeric: dict[str, bool] = {}
        self._tokens, self._next = self._tokenise(), 0
        self.columns: set[str] = set()
        self.matches = self._either(0)
        if self._peek().kind != "end":
            self._fail("expected `and` or `or`")

    def _tokenise(self) -> list[_Token]:
        tokens, position = [], 0
        while position < len(self._text):
            match = _TOKEN.match(self._text, position)
            if not match or not match.lastgroup:
                self._fail(
                    "an unclosed quote or a stray sign", len(self._text) - len(self._text[position:].lstrip())
                )
            tokens.append(_Token(match.lastgroup, match[match.lastgroup], match.start(match.lastgroup)))
            position = match.end()
        return [*tokens, _Token("end", "", position)]

    def _fail(self, cause: str, position: int | None = None) -> NoReturn:
        position = self._peek().position if position is None else position
        place = f"at {self._text[position : position + 20]!r}" if position < len(self._text) else "at its end"
        raise UsageError(
            f"cannot read the selection {self._text[:80]!r}: {cause} {place}; "
            """write it like: run == 2 and subject in ("001", "002") and id like "S*\""""
        )

    def _peek(self) -> _Token:
        return self._tokens[self._next]

    def _take(self, *words: str) -> str | None:
        """Consume and return the next token if it is one of these words."""
        token = self._peek()
        if token.kind in ("word", "symbol") and token.text.lower() in words:
            self._next += 1
            return token.text.lower()
        return None

    def _either(self, depth: int) -> Test:
        tests = [self._both(depth)]
        while self._take("or"):
            tests.append(self._both(depth))
        return tests[0] if len(tests) == 1 else lambda row: any(test(row) for test in tests)

    def _both(self, depth: int) -> Test:
        tests = [self._factor(depth)]
        while self._take("and"):
            tests.append(self._factor(depth))
        return tests[0] if len(tests) == 1 else lambda row: all(test(row) for test in tests)

    def _factor(self, depth: int) -> Test:
        if depth > MAX_NESTING:
            self._fail(f"more than {MAX_NESTING} levels of nesting")
        if self._take("not"):
            return _negated(self._factor(depth + 1))
        if self._take("("):
            test = self._either(depth + 1)
            if not self._take(")"):
                self._fail("expected `)`")
            return test
        return self._test(self._column())

    def _column(self) -> str:
        token = self._peek()
        if token.kind not in ("word", "column"):
            self._fail("expected a column's name")
        if token.text not in self._known and not self._any_column:
            raise UsageError(unknown_name("column", token.text, self._known))
        self._next += 1
        self.columns.add(token.text)
        return token.text

    def _test(self, column: str) -> Test:
        if self._take("is"):
            present = self._take("not") is not None
            if not self._take("missing", "null", "none"):
                self._fail("expected `missing`")
            return lambda row: (row.get(column) is not None) == present
        if sign := self._take(*_ORDERINGS):
            limit = self._value(column)
            if isinstance(limit, str) and looks_like_date(limit):
                return _ordered_dates(column, _ORDERINGS[sign], limit, self._rows)
            _require_sortable(column, limit, self._rows)
            return _ordered(column, _ORDERINGS[sign], limit)
        if sign := self._take("==", "=", "!="):
            test = self._among(column, [self._value(column)])
            return _negated(test) if sign == "!=" else test
        negated = self._take("not")
        if self._take("in"):
            test = self._among(column, self._list(column))
        elif self._take(*_GLOBS):
            test = _like(column, self._literal())
        else:
            self._fail("expected a comparison, `in` or `like`")
        return _negated(test) if negated else test

    def _among(self, column: str, values: list[Cell]) -> Test:
        """A test for equality with any of the values. It warns of a value that looks mistyped."""
        wanted = set(values)
        present = {row[column] for row in self._rows if isinstance(row.get(column), str)}
        if absent := sorted(value for value in wanted - present if isinstance(value, str)):
            alike = {_loosely(text): text for text in present}
            for value in absent:
                if meant := alike.get(_loosely(value)):
                    warn(f"no recording has {column} {value!r}; did you mean {meant!r}?")
        return lambda row: row.get(column) in wanted

    def _list(self, column: str) -> list[Cell]:
        opening = self._take("(", "[")
        if not opening:
            self._fail("expected a list in brackets")
        values = []
        while not self._take(")" if opening == "(" else "]"):
            values.append(self._value(column))
            if not self._take(",") and self._peek().text not in (")", "]"):
                self._fail("expected a comma")
        return values

    def _literal(self) -> str:
        token = self._peek()
        if token.kind not in ("word", "single", "double"):
            self._fail("expected a value")
        self._next += 1
        return token.text

    def _value(self, column: str) -> Cell:
        """Read a value in the column's own type: `subject == 001` compares text, and `run == "2"` numbers."""
        bare, text = self._peek().kind == "word", self._literal()
        if bare and text in self._known and not any(row.get(column) == text for row in self._rows):
            raise UsageError(f"the selection compares two columns, {column} and {text}; put text in quotes")
        if column not in self._numeric:
            self._numeric[column] = any(isinstance(row.get(column), int | float) for row in self._rows)
        if not self._numeric[column]:
            return text
        number = to_number(text)
        if number is None:
            raise UsageError(f"column {column} holds numbers, and {text!r} is none; compare it with a number")
        return number


def check_syntax(text: str) -> None:
    if text.strip():
        Query(text, [], None)


def _loosely(text: str) -> str:
    return text.casefold().lstrip("0")


def _negated(test: Test) -> Test:
    return lambda row: not test(row)


def _ordered(column: str, compare: Callable[[Any, Any], bool], limit: Cell) -> Test:
    """A test of order. Texts that are both numbers compare as numbers, so subject "9" is below "10"."""
    number = to_number(limit) if isinstance(limit, str) else None

    def test(row: Row) -> bool:
        value = row.get(column)
        if value is None:
            return False
        if number is None:
            return compare(value, limit)
        own = to_number(value)
        return own is not None and compare(own, number)

    return test


def _require_sortable(column: str, limit: Cell, rows: Sequence[Row]) -> None:
    """Refuse to order dates against what is no date.

    The exception is ISO dates against text such as the month "2021-03", since they sort rightly as text.
    """
    limit_is_text = to_number(str(limit)) is None
    for text in {row[column] for row in rows if isinstance(row.get(column), str)}:
        if looks_like_date(text) and not (limit_is_text and re.match(r"\d{4}-\d\d-\d\d", text)):
            raise UsageError(f"column {column} holds dates, and {limit!r} is none; write it as 2021-03-14")


def _ordered_dates(column: str, compare: Callable[[Any, Any], bool], limit: str, rows: Sequence[Row]) -> Test:
    """A test of order on dates. It refuses dates whose order depends on whether day or month comes first."""
    texts = {str(row[column]) for row in rows if row.get(column) is not None}
    dated = {text for text in texts if looks_like_date(text)}
    if others := sorted(texts - dated):
        warn(f"column {column} holds {listing(map(repr, others), 4)} among its dates; those are not selected")
    selections = []
    for day_first in (True, False):
        dates = {
            text: date.replace(tzinfo=None)
            for text in {*dated, limit}
            if (date := parse_date(text, day_first))
        }
        if dates.keys() == {*dated, limit}:
            selections.append({text for text in dated if compare(dates[text], dates[limit])})
    if not selections or selections[0] != selections[-1]:
        raise UsageError(
            f"cannot tell whether the dates in column {column} ({listing(sorted(dated), 3)}) and {limit!r} "
            "have the day or the month first; write them as 2021-03-14"
        )
    return lambda row: row.get(column) in selections[0]


def _like(column: str, pattern: str) -> Test:
    return lambda row: row.get(column) is not None and fnmatch.fnmatchcase(str(row[column]), pattern)
