"""Whole numbers of any length, to and from decimal digits.

`int` and `str` refuse more than 4300 digits, because they take quadratic time. Halving the number does not.
"""

import decimal

# Both are under 640 digits, the lowest that Python's limit can be set to.
_SHORT_DIGITS, _SHORT_BITS = 600, 1990
_EXACT = decimal.Context(prec=decimal.MAX_PREC, Emax=decimal.MAX_EMAX)


def from_digits(digits: bytes) -> int:
    if len(digits) <= _SHORT_DIGITS:
        return int(digits)
    half = len(digits) // 2
    return from_digits(digits[:-half]) * 10**half + from_digits(digits[-half:])


def to_digits(number: int) -> str:
    return str(_as_decimal(number))


def _as_decimal(number: int) -> decimal.Decimal:
    if number.bit_length() <= _SHORT_BITS:
        return decimal.Decimal(number)
    half = number.bit_length() // 2
    high, low = _as_decimal(number >> half), _as_decimal(number & ((1 << half) - 1))
    return _EXACT.fma(high, _EXACT.power(2, half), low)
