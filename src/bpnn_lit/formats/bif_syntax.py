"""The blocks of a BIF file, as they are written. `bif.py` gives them their meaning."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from bpnn_lit.formats.source import Text, decoded
from bpnn_lit.formats.tokens import expected

# An unclosed comment runs to the end of the file, so that no search starts over.
_COMMENT = rb"//[^\n]*+|/\*(?s:.*?)(?:\*/|\Z)"
_QUOTED = rb'"[^"\n]*+"'
_GAP = re.compile(rb"(?:\s++|" + _COMMENT + rb")*+")
_COMMENTS = re.compile(rb"(" + _QUOTED + rb")|" + _COMMENT)
_KEYWORD = re.compile(rb"[a-zA-Z]++|[^\s]?")
# A property is free text, in which // may be part of an address.
_PROPERTY = re.compile(rb"(?:" + _QUOTED + rb"|[^;])*+;")
_ITEM = re.compile(_QUOTED + rb"|[^\s,]++")
_BETWEEN_COMMAS = re.compile(rb"(?:" + _QUOTED + rb"|[^,])++")
_FAMILY = re.compile(rb"((?:" + _QUOTED + rb"|[^|])*+)(?:\|(.*))?", re.DOTALL)
_UP_TO = {
    end: re.compile(rb"(?:" + _QUOTED + rb"|" + _COMMENT + rb"|[^" + re.escape(end + others) + rb"])*+")
    for end, others in {b"{": b"};", b"}": b"{;", b")": b"{};", b"]": b"{};", b";": b"{}()"}.items()
}
_LONGEST_COUNT = 18  # Digits that fit in 64 bits.


@dataclass(frozen=True)
class Variable:
    position: int
    name: str
    states: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Statement:
    """`kind` is table, default or row. `numbers` is one line, with spaces between them."""

    position: int
    kind: str
    parent_states: tuple[str, ...]
    numbers: bytes


@dataclass(frozen=True)
class Probability:
    position: int
    child: str
    parents: tuple[str, ...]
    statements: list[Statement] = field(default_factory=list)


def blocks(text: Text) -> Iterator[Variable | Probability]:
    cursor = _Cursor(text)
    while not cursor.at_end():
        keyword = cursor.take("network", "variable", "probability")
        if keyword == "network":
            cursor.up_to(b"{")
            cursor.take_in_block()
        else:
            yield _variable(cursor) if keyword == "variable" else _probability(cursor)


class _Cursor:
    """`start` is where the last keyword stands."""

    def __init__(self, text: Text) -> None:
        self.text, self.position, self.start = text, 0, 0

    def _pass(self, pattern: re.Pattern[bytes]) -> bytes:
        match = pattern.match(self.text.content, self.position)
        self.position = match.end() if match else len(self.text.content)
        return match[0] if match else b""

    def at_end(self) -> bool:
        self._pass(_GAP)
        return self.position == len(self.text.content)

    def take(self, *keywords: str) -> str:
        self._pass(_GAP)
        self.start = self.position
        if (found := self._pass(_KEYWORD).lower().decode("latin-1")) not in keywords:
            raise expected(self.text, self.start, " or ".join(f"'{keyword}'" for keyword in keywords))
        return found

    def take_in_block(self, *keywords: str) -> str | None:
        """The next statement's keyword, past any properties; None at the closing brace."""
        while (found := self.take(*keywords, "property", ";", "}")) in ("property", ";"):
            if found == "property":
                self._pass(_PROPERTY)
        return None if found == "}" else found

    def up_to(self, end: bytes) -> bytes:
        """What stands before `end`, without comments."""
        passed = self._pass(_UP_TO[end])
        if not self.text.content.startswith(end, self.position):
            raise expected(self.text, self.position, f"'{end.decode()}'")
        self.position += 1
        return _COMMENTS.sub(lambda match: match[1] or b" ", passed) if b"/" in passed else passed


def _name(written: bytes) -> str:
    return decoded(b" ".join(written.strip().strip(b'"').split()))


def _names(written: bytes, count: int | None = None) -> tuple[str, ...]:
    """Commas are optional, and names may hold spaces: the expected `count` says which it is."""
    items = [item for item in _BETWEEN_COMMAS.findall(written) if not item.isspace()]
    if len(items) != count and (len(items) == 1 or count is not None):
        items = _ITEM.findall(written)
    return tuple(map(_name, items))


def _variable(cursor: _Cursor) -> Variable:
    position, name, states = cursor.start, _name(cursor.up_to(b"{")), None
    while cursor.take_in_block(*["type"] * (states is None)):
        cursor.take("discrete")
        cursor.take("[")
        stated = cursor.up_to(b"]").strip()
        if not stated.isdigit() or len(stated) > _LONGEST_COUNT or not int(stated):
            raise expected(cursor.text, cursor.start + 1, "the number of states")
        cursor.take("{")
        states = _names(cursor.up_to(b"}"), int(stated))
        if len(states) != int(stated):
            raise cursor.text.error(
                cursor.start, f"{int(stated)} states are declared, and {len(states)} listed"
            )
    if not name or states is None:
        raise cursor.text.error(position, "a variable needs a name and 'type discrete [ K ] { STATE, ... };'")
    return Variable(position, name, states)


def _probability(cursor: _Cursor) -> Probability:
    position = cursor.start
    cursor.take("(")
    family = _FAMILY.fullmatch(cursor.up_to(b")"))
    assert family is not None  # The pattern matches anything.
    # BIF 0.15 has no bar: the first variable is the child.
    child, *parents = (
        (_names(family[1]) or [""]) if family[2] is None else (_name(family[1]), *_names(family[2]))
    )
    block = Probability(position, child, tuple(parents))
    cursor.take("{")
    while keyword := cursor.take_in_block("table", "default", "("):
        states = _names(cursor.up_to(b")"), len(parents)) if keyword == "(" else ()
        numbers = b" ".join(cursor.up_to(b";").replace(b",", b" ").split()) + b"\n"
        block.statements.append(
            Statement(cursor.start, "row" if keyword == "(" else keyword, states, numbers)
        )
    return block
