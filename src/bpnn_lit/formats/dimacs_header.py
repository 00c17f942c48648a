"""The `p` line of a DIMACS file, and the log that a tool may print above it."""

import re
from typing import NamedTuple

from bpnn_lit import limits
from bpnn_lit.formats import relatives
from bpnn_lit.formats.dimacs_scan import CACHET_WEIGHT, HEADER, Scan
from bpnn_lit.formats.source import Text
from bpnn_lit.formats.tokens import HUGE

SKIPPED_LOG = "has lines above its header that are not DIMACS; they were skipped as a tool's log"

_FORM = rb"(w?p?cnf|pwcnf)[ \t]++\+?(\d++)[ \t]++\+?(\d++)(?:[ \t]++\+?(\d++))?(?:[ \t]++[c#].*|[^\S\n]*)$"
_ARGUMENTS = re.compile(_FORM, re.IGNORECASE)
HEADER_LINE = re.compile(rb"^[ \t]*+p[ \t]++" + _FORM, re.IGNORECASE | re.MULTILINE)
# A log line has a word in it. A comment, a header, a weight, a projection or a damaged clause is not one.
_LOG_LINE = re.compile(
    rb"^(?![ \t]*+(?:[c#]|(?:p|w|vp)\s|x?[ \t]*+-?\d.*\s0[ \t]*+$)).*?[a-z]{2}.*",
    re.IGNORECASE | re.MULTILINE,
)


class Header(NamedTuple):
    """`kind` is cnf, or one of the 2020 competition's wcnf, pcnf, pwcnf and wpcnf."""

    kind: str
    variables: int
    clauses: int
    projection_size: int | None


def without_log(text: Text) -> Text:
    """The same object if there is no log. Its lines are emptied, so that the others keep their numbers."""
    header = HEADER_LINE.search(text.content)
    if header is None:
        return text
    above, lines = _LOG_LINE.subn(b"", text.content[: header.start()])
    return Text(above + text.content[header.start() :]) if lines else text


def read_header(text: Text, found: Scan) -> Header:
    """Repeated headers must agree on all but the number of clauses."""
    headers: list[Header] = []
    for position in found.positions(HEADER).tolist():
        match = _ARGUMENTS.fullmatch(text.line(position))
        # MaxSAT's header is also wcnf. Its weights start the clauses, and it has no `w` lines.
        if match is None or (match[1].lower() == b"wcnf" and CACHET_WEIGHT not in found.marks):
            raise text.error(position, relatives.header_fault(text.line(position)))
        size = _whole(match[4]) if match[4] else None
        headers.append(Header(match[1].decode().lower(), _whole(match[2]), _whole(match[3]), size))
        if headers[-1][:2] != headers[0][:2]:
            what = "the format" if headers[-1].kind != headers[0].kind else "the number of variables"
            raise text.error(position, f"this header disagrees with the first on {what}")
    limits.check("variables", headers[0].variables)
    return headers[0]


def _whole(digits: bytes) -> int:
    digits = digits.lstrip(b"0") or b"0"
    return int(digits) if len(digits) < 19 else HUGE
