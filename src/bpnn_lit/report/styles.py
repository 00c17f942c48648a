"""Each method's name, colour and marker, which are the same in every figure."""

from collections.abc import Iterable
from itertools import cycle
from typing import NamedTuple


class Style(NamedTuple):
    color: str
    marker: str


# By key in metrics and configs: the name in a figure, and a style.
_METHODS = {
    "model": ("BPNN", Style("C0", "o")),
    "ganak": ("Ganak", Style("C1", "s")),
    "approxmc": ("ApproxMC", Style("C2", "D")),
    "f2": ("F2", Style("C3", "^")),
    "model_batched": ("BPNN, batched", Style("C4", "v")),
    "gin": ("GIN", Style("C5", "P")),
    "polarised": ("Polarised BP", Style("C6", "X")),
    "sequential_bp": ("Sequential BP", Style("0.6", "+")),
    "mean_field": ("Mean field", Style("C8", "*")),
    "our_default": ("Our default", Style("C9", "h")),
    "bp": ("BP", Style("0.2", "x")),
}
_BY_NAME = {name: style for key, (title, style) in _METHODS.items() for name in (key, title, f"model={key}")}
_OTHER_COLOURS = ("darkred", "darkgreen", "peru", "navy", "indigo", "teal", "gold", "salmon", "lime")
_OTHERS = [Style(*pair) for pair in zip(_OTHER_COLOURS, cycle("<>pd"))]


def title(method: str) -> str:
    return _METHODS[method][0] if method in _METHODS else method


def style(method: str) -> Style:
    """A name that is not listed is that of the model under test."""
    return _BY_NAME.get(method, _BY_NAME["model"])


def styles(methods: Iterable[str]) -> dict[str, Style]:
    """For one figure. After the model under test, unlisted names take colours that no listed method has."""
    names = list(methods)
    unlisted = [name for name in names if name not in _BY_NAME]
    has_model = any(_BY_NAME.get(name) == style("model") for name in names)
    others = dict(zip(unlisted if has_model else unlisted[1:], cycle(_OTHERS)))
    return {name: others.get(name, style(name)) for name in names}
