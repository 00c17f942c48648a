"""Formats that look like ours and mean something else. Each is refused by its name."""

import re

from bpnn_lit.text import safe_terminal

_BY_PROBLEM_LINE = {
    "wcnf": "WCNF (weighted MaxSAT)",
    "dnf": "DNF",
    "wdnf": "weighted DNF",
    "gcnf": "group CNF",
    "knf": "KNF (cardinality constraints)",
    "cnf+": "CNF+ (cardinality constraints)",
    "xnf": "XNF",
    "inccnf": "incremental CNF",
    "sat": "the DIMACS formula syntax",
    **dict.fromkeys(("edge", "col", "tw", "sp"), "a DIMACS graph"),
}
_BY_DIMACS_LINE = {
    "a": "QDIMACS (quantified formulas)",
    "e": "QDIMACS (quantified formulas)",
    "d": "DQDIMACS or a DRAT proof",
    "r": "SDIMACS (stochastic SAT)",
    "h": "WCNF (weighted MaxSAT)",
    "k": "KNF (cardinality constraints)",
    "b": "CNF with threshold constraints",
    "<=": "CNF+ (cardinality constraints)",
    ">=": "CNF+ (cardinality constraints)",
    "s": "a solver's output",
    "v": "a solver's output",
}
_BY_FIRST_WORD = {
    r"\*": "OPB (pseudo-Boolean constraints)",
    r"aag|aig": "AIGER",
    r"[(;].*": "SMT-LIB or another S-expression format",
    r"nnf": "NNF (a compiled circuit)",
    r"net|net\{.*": "Hugin NET (a Bayesian network)",
    r"<.*": "XML or HTML (XMLBIF, XDSL, or a web page saved in place of a download)",
    r"\{\\rtf.*": "rich text",
    r"[{\[].*": "JSON",
    r"version": "a Git LFS pointer (fetch the file with 'git lfs pull')",
    r"(markov|bayes)[-_]?(log|lg).*|log[-_]?markov": "a logarithmic dialect of UAI other than .LG",
    r"id|limid": "a UAI influence diagram",
    r"sparse.*": "UAI with sparse tables",
    r"w?csp": "a constraint network",
    r"pr|mar|mpe|m?map": "a UAI result",
}
_BY_SUFFIX = {
    ".wcsp": "WCSP (a cost function network)",
    ".evid": "UAI evidence (pass the model, and this as --evidence)",
    ".query": "a UAI query",
    ".erg": "Ergo (a Bayesian network)",
}


def _refusal(name: str | None) -> str | None:
    return name and f"this looks like {name}, which is not a format that can be read as a model"


def header_fault(arguments: bytes) -> str:
    """Why what follows the `p` of a DIMACS header is not `cnf VARIABLES CLAUSES`."""
    words = safe_terminal(b" ".join(arguments[:80].split()).decode(errors="replace"))
    return _refusal(_BY_PROBLEM_LINE.get(words.partition(" ")[0].lower())) or (
        f"expected the header 'p cnf VARIABLES CLAUSES', but found 'p {words}'"
    )


def by_dimacs_line(token: str) -> str | None:
    return _refusal(_BY_DIMACS_LINE.get(token.lower()))


def by_first_word(token: str) -> str | None:
    names = (name for pattern, name in _BY_FIRST_WORD.items() if re.fullmatch(pattern, token.lower()))
    return by_dimacs_line(token) or _refusal(next(names, None))


def by_suffix(suffix: str) -> str | None:
    """For formats whose content can be exactly that of a supported one."""
    return _refusal(_BY_SUFFIX.get(suffix))
