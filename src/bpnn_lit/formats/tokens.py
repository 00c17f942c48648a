"""Compiled scanning of words and numbers in the bytes of a `Text`."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnn_lit.errors import FormatError
from bpnn_lit.formats.source import Text
from bpnn_lit.jit import kernel

NEWLINE, SPACE, HASH, PLUS, MINUS, POINT, SLASH, ZERO, NINE = b"\n #+-./09"
LETTER_C, LETTER_E = b"ce"
LOWER_CASE = 32  # The bit that tells a lower-case letter from its capital.
HUGE = 2**63 - 1  # Stands for every whole number from here up.

_POWERS_OF_TEN = np.array([float(10**power) for power in range(281)])
_INFINITY = np.array(list(b"infinity"), np.uint8)
_LN_10 = math.log(10)
_NEGATIVE = re.compile(r"-\.?\d")
_DECIMAL_COMMA = re.compile(r"\d+,\d+([eE][+-]?\d+)?")


@kernel(inline=True, allocates=False)
def is_space(byte: int) -> bool:
    return byte == SPACE or 9 <= byte <= 13


@kernel(inline=True, allocates=False)
def line_end(content: bytes, position: int) -> int:
    while content[position] != NEWLINE:
        position += 1
    return position


@kernel(inline=True, allocates=False)
def skip_blanks(content: bytes, position: int) -> int:
    """The next token of this line, or its end."""
    while content[position] != NEWLINE and is_space(content[position]):
        position += 1
    return position


@kernel(inline=True, allocates=False)
def next_token(content: bytes, position: int) -> int:
    """Where the next token starts, past white space and comments; len(content) when there is none."""
    starts_line = position == 0
    while position < len(content):
        byte = content[position]
        if is_space(byte):
            starts_line |= byte == NEWLINE
            position += 1
        elif byte == HASH or (starts_line and byte | LOWER_CASE == LETTER_C):
            position = line_end(content, position)
        else:
            break
    return position


@kernel(inline=True, allocates=False)
def whole_at(content: bytes, start: int) -> tuple[int, int]:
    """The whole number at `start` and its end, or (-1, start) if the token there is anything else."""
    if start >= len(content):
        return -1, start
    first = position = start + (content[start] == PLUS)
    value = 0
    while ZERO <= content[position] <= NINE:
        value = value * 10 + (content[position] - ZERO) if value < HUGE // 10 else HUGE
        position += 1
    if position == first or not is_space(content[position]):
        return -1, start
    return value, position


@kernel(inline=True, allocates=False)
def next_whole(content: bytes, position: int) -> tuple[int, int]:
    return whole_at(content, next_token(content, position))


@kernel(allocates=False)
def _ln_decimal_at(content: bytes, position: int) -> tuple[float, int]:
    """ln of an unsigned decimal, or NaN. The number itself is never formed, so 1e-400 is not zero."""
    mantissa = exponent = digits = 0
    past_point = False
    while True:
        byte = content[position]
        if ZERO <= byte <= NINE:
            digits += 1
            if mantissa < 10**17:
                mantissa = mantissa * 10 + (byte - ZERO)
                exponent -= past_point
            else:
                exponent += not past_point
        elif byte == POINT and not past_point:
            past_point = True
        else:
            break
        position += 1
    if digits and content[position] | LOWER_CASE == LETTER_E:
        negative = content[position + 1] == MINUS
        position += 2 if negative or content[position + 1] == PLUS else 1
        stated = digits = 0
        while ZERO <= content[position] <= NINE and stated < 10**17:
            stated = stated * 10 + (content[position] - ZERO)
            digits += 1
            position += 1
        exponent += -stated if negative else stated
    if digits == 0:
        return math.nan, position
    if mantissa == 0:
        return -math.inf, position
    if -len(_POWERS_OF_TEN) < exponent <= 0:
        return math.log(mantissa / _POWERS_OF_TEN[-exponent]), position
    return math.log(float(mantissa)) + exponent * _LN_10, position


@kernel(allocates=False)
def ln_number_at(content: bytes, start: int) -> tuple[float, int]:
    """ln of a decimal, scientific or a/b number and its end; (NaN, start) if it is negative or no number."""
    if start >= len(content):
        return math.nan, start
    negative = content[start] == MINUS
    ln_value, end = _ln_decimal_at(content, start + (negative or content[start] == PLUS))
    if content[end] == SLASH:
        ln_divisor, end = _ln_decimal_at(content, end + 1)
        ln_value = ln_value - ln_divisor if ln_divisor > -math.inf else math.nan
    if math.isnan(ln_value) or not is_space(content[end]) or (negative and ln_value > -math.inf):
        return math.nan, start
    return ln_value, end


@kernel(allocates=False)
def fill_ln_numbers(content: bytes, position: int, ln_values: Any) -> tuple[int, int]:
    """Read on along a line while there are numbers and room. Returns how many, and where the rest starts."""
    for index in range(len(ln_values)):
        ln_values[index], position = ln_number_at(content, skip_blanks(content, position))
        if math.isnan(ln_values[index]):
            return index, position
    return len(ln_values), skip_blanks(content, position)


@kernel(allocates=False)
def signed_at(content: bytes, start: int) -> tuple[float, int]:
    """A number of either sign or -inf, and its end; (NaN, start) if there is none."""
    if start >= len(content):
        return math.nan, start
    negative = content[start] == MINUS
    first = start + negative
    if negative and content[first] | LOWER_CASE == _INFINITY[0]:
        end = first
        while end - first < len(_INFINITY) and content[end] | LOWER_CASE == _INFINITY[end - first]:
            end += 1
        is_whole_word = is_space(content[end]) and end - first in (len("inf"), len(_INFINITY))
        return (-math.inf, end) if is_whole_word else (math.nan, start)
    ln_size, end = ln_number_at(content, first)
    if math.isnan(ln_size):
        return math.nan, start
    return (-math.exp(ln_size) if negative else math.exp(ln_size)), end


@kernel(allocates=False)
def _fill_wholes(content: bytes, position: int, values: Any) -> tuple[int, int]:
    for index in range(len(values)):
        values[index], position = next_whole(content, position)
        if values[index] < 0:
            return index, position
    return len(values), position


class Tokens:
    """A place in a file of white-space-separated numbers, where line breaks mean nothing."""

    def __init__(self, text: Text, position: int = 0) -> None:
        self.text = text
        self.position = position

    @property
    def most_left(self) -> int:
        """A bound on the tokens that remain, so that a stated count never sizes an array by itself."""
        return (len(self.text.content) - self.position) // 2

    def wholes_up_to(self, count: int) -> NDArray[np.int64]:
        values = np.empty(min(count, self.most_left + 1), np.int64)
        found, self.position = _fill_wholes(self.text.content, self.position, values)
        return values[:found]

    def wholes(self, count: int, what: str) -> NDArray[np.int64]:
        values = self.wholes_up_to(count)
        if len(values) < count:
            raise expected(self.text, self.position, what)
        return values

    def whole(self, what: str) -> int:
        return int(self.wholes(1, what)[0])

    def expect_end(self, last: str) -> None:
        if len(self.wholes_up_to(1)):
            self.position = self.text.content.rfind(b"\n", 0, self.position) + 1
        if self.position < len(self.text.content):
            raise self.text.error(self.position, f"the file goes on after {last}")


def expected(text: Text, position: int, what: str) -> FormatError:
    token = text.token(position)
    if not token:
        return text.error(position, f"the file ends where {what} should be; it may be cut short")
    hint = "; write decimals with a point" if _DECIMAL_COMMA.fullmatch(token) else ""
    return text.error(position, f"expected {what}, but found '{token}'{hint}")


def bad_entry(text: Text, position: int, factor: int) -> FormatError:
    token = text.token(position)
    if _NEGATIVE.match(token) or token.lower() == "-inf":
        return text.error(
            position,
            f"factor {factor} has the negative entry {token}; tables hold potentials, "
            "and only a UAI file whose name ends in .LG holds their logarithms",
        )
    return expected(text, position, f"a table entry of factor {factor}")
