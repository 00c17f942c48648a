"""What a file calls its variables and their states."""

import difflib
import functools
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from bpnn_lit.errors import GraphError
from bpnn_lit.text import safe_terminal

_PAST_ANY_VARIABLE = 2**31
_LONGEST_NUMBER = 19  # Digits of a libDAI label.
_TRUTH = {"false": 0, "true": 1, "0": 0, "1": 1}
_MOST_LISTED = 12  # States to offer in a message that still fits a line or two.


@dataclass(frozen=True, eq=False)
class Names:
    """Keys are variables, numbered from 0.

    Attributes:
        numbers: each variable's number in the file. It is empty for a format that has only names.
        variables: the names of those variables that have one.
        states: the names of the states, for those variables that have them.
    """

    numbers: Sequence[int] = range(_PAST_ANY_VARIABLE)
    variables: Mapping[int, str] = field(default_factory=dict)
    states: Mapping[int, tuple[str, ...]] = field(default_factory=dict)

    def of(self, variable: int) -> str:
        """The variable's name, or else its number in the file."""
        if variable in self.variables:
            return self.variables[variable]
        return str(self.numbers[variable] if variable < len(self.numbers) else variable)

    def has(self, name: str) -> bool:
        return _plain(name) in self._by_name

    def variable(self, name: str, num_variables: int) -> int:
        """The variable with this name, or with this number in the file."""
        name, numbers = _plain(name), self.numbers[:num_variables]
        if len(found := self._by_name.get(name, [])) > 1:
            both = " and ".join(str(numbers[variable]) for variable in found[:2])
            raise GraphError(f"variables {both} are both named {_quoted([name])}; give a number instead")
        if found:
            return found[0]
        if (number := _number(name)) is not None and number in numbers:
            return numbers.index(number)
        if (number is None or not numbers) and (nearest := _nearest(name, self._by_name)):
            hint = f"the nearest names are {_quoted(nearest)}"
        elif numbers:
            hint = f"the variables are numbered from {numbers[0]} to {numbers[-1]}"
        else:
            hint = "there are no variables"
        raise GraphError(f"there is no variable {_quoted([name])}; {hint}")

    def state(self, variable: int, name: str, num_states: int) -> int:
        """A state with a name is never taken by its place: where TRUE comes first, 1 would mean FALSE."""
        name = _plain(name)
        if variable in self.states:
            known = list(map(_plain, self.states[variable]))
            folded = [state.casefold() for state in known]
            if name in known:
                return known.index(name)
            if folded.count(name.casefold()) == 1:
                return folded.index(name.casefold())
            truths = [_TRUTH.get(state, -1) for state in folded]
            if sorted(truths) == [0, 1] and name.casefold() in _TRUTH:
                return truths.index(_TRUTH[name.casefold()])
            few = len(known) <= _MOST_LISTED
            hint = f"it has {_quoted(known)}" if few else f"the nearest are {_quoted(_nearest(name, known))}"
        else:
            state = _TRUTH.get(name.casefold()) if num_states == 2 else _number(name)
            if state is not None and state < num_states:
                return state
            hint = "it takes true, false, 1 or 0" if num_states == 2 else f"it has 0 to {num_states - 1}"
        raise GraphError(f"variable {_quoted([self.of(variable)])} has no state {_quoted([name])}; {hint}")

    @functools.cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for variable, name in self.variables.items():
            found[_plain(name)].append(variable)
        return dict(found)


FROM_ZERO, FROM_ONE = Names(), Names(range(1, _PAST_ANY_VARIABLE))


def _plain(name: str) -> str:
    """An accent may be typed as one code point and stored as two, and a tab may stand for a space."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def _number(name: str) -> int | None:
    return int(name) if name.isascii() and name.isdigit() and len(name) <= _LONGEST_NUMBER else None


def _nearest(name: str, known: Iterable[str]) -> list[str]:
    by_folded = {other.casefold(): other for other in known}
    close = difflib.get_close_matches(name.casefold(), by_folded)
    return [
        by_folded[other] for other in close or difflib.get_close_matches(name.casefold(), by_folded, cutoff=0)
    ]


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f"'{safe_terminal(name)}'" for name in names)
