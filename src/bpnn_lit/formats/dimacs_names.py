"""`c NUMBER NAME`, by which FeatureIDE, Z3 and the Kconfig tools name a formula's variables."""

import re

from bpnn_lit.formats.dimacs_scan import NAME, Scan
from bpnn_lit.formats.source import Text, decoded
from bpnn_lit.graph.names import FROM_ONE, Names

# FeatureIDE marks an auxiliary variable with $. Ten digits are past any limit on variables.
_NAMING = re.compile(rb"(\d{1,10})\$?[ \t]++([^\n]++)")
_CLAUSE = re.compile(rb"[-+\d\s]*")


def read_names(text: Text, found: Scan, num_variables: int) -> Names:
    """A lone line of several words, such as `c 150 nodes created`, is a remark and names nothing."""
    content, names = text.content, dict[int, str]()
    matches = [
        match
        for position in found.positions(NAME).tolist()
        if (match := _NAMING.match(content, position))
        and 0 < int(match[1]) <= num_variables
        and not _CLAUSE.fullmatch(match[2])
    ]

    def follows(index: int) -> bool:
        """Whether only white space and this line's own `c` come after the line before."""
        if not 0 < index < len(matches):
            return False
        return len(content[matches[index - 1].end() : matches[index].start()].strip()) == 1

    for index, match in enumerate(matches):
        if len(match[2].split()) == 1 or follows(index) or follows(index + 1):
            names[int(match[1]) - 1] = decoded(match[2].strip())
    return Names(FROM_ONE.numbers, names) if names else FROM_ONE
