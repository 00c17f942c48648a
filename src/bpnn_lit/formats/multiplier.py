"""`c MUST MULTIPLY BY N`, by which the preprocessor Arjun accounts for the variables that it removed."""

import math
import re
from dataclasses import replace

from bpnn_lit import limits
from bpnn_lit.digits import from_digits
from bpnn_lit.formats.dimacs_scan import MULTIPLIER, Scan
from bpnn_lit.formats.source import Text
from bpnn_lit.formats.tokens import expected, ln_number_at
from bpnn_lit.graph.factor_graph import FactorGraph

_DIRECTIVE = re.compile(rb"mul?tiply\s+by\b\s*", re.IGNORECASE)  # Early releases of Arjun wrote MUTIPLY.
_ARGUMENTS = re.compile(rb"(\S+)(?:\s+0)?\s*")
# Twelve digits of an exponent are past any limit on variables.
_WHOLE = re.compile(rb"(?:\+?(\d+)(?:/1)?|(?:(\d+)\*)?2(?:\*\*|\^)(\d{1,12}))")
_FORM = "a multiplier (a whole number, a decimal, a/b or 2**k, not negative) and at most a closing 0"


def multiplied(graph: FactorGraph, text: Text, found: Scan) -> FactorGraph:
    """The graph with the file's multiplier as its constant; the same object if that is 1."""
    stated: tuple[float, int] | None = None
    for position in found.positions(MULTIPLIER).tolist():
        if directive := _DIRECTIVE.match(text.line(position)):
            value = _value(text, position + directive.end())
            if stated is not None:  # A repeat, or a second round of preprocessing: the file cannot say which.
                raise text.error(position, "a second multiplier; leave one line, with the whole factor")
            stated = value
    if stated is None or stated[0] == 0:
        return graph
    return replace(graph, ln_constant=stated[0], multiplier=stated[1])


def _value(text: Text, position: int) -> tuple[float, int]:
    """The logarithm, and the number itself if it is whole and positive, or else 1."""
    if (arguments := _ARGUMENTS.fullmatch(text.line(position))) is None:
        raise expected(text, position, _FORM)
    if whole := _WHOLE.fullmatch(arguments[1]):
        digits, doublings = whole[1] or whole[2] or b"1", int(whole[3] or 0)
        # Each bit stands for a variable that was removed, so the same limit bounds the number's size.
        limits.check("variables", (len(digits) - 1) * math.log2(10) + doublings)
        number = from_digits(digits) << doublings
        return (math.log(number), number) if number else (-math.inf, 1)
    ln_value, _ = ln_number_at(text.content, position)
    if math.isnan(ln_value):
        raise expected(text, position, _FORM)
    return ln_value, 1
