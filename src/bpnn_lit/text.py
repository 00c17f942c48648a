"""Users' text, such as file and family names, made inert for each place that we write it to."""

import re

_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|inf)", re.ASCII)
# An underscore between two letters or digits never starts emphasis, so `or_50` stays readable.
_MARKDOWN = re.compile(r"[\\`*\[\]|~$!#@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")


def safe_terminal(text: object) -> str:
    """One printable line: line breaks, escape codes and invisible characters are written as escapes."""
    line = str(text)
    if line.isprintable():
        return line
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in line)


def safe_cell(value: object) -> str:
    """A CSV cell that no spreadsheet runs as a formula. Numbers are left as they are, and None is empty."""
    cell = "" if value is None else safe_terminal(value)
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def plain_cell(cell: str) -> str:
    """The text that `safe_cell` guarded with an apostrophe."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def safe_markdown(text: object) -> str:
    """Text that renders as itself within a line or a table cell of Markdown."""
    escaped = _MARKDOWN.sub(r"\\\g<0>", safe_terminal(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def safe_plot_label(text: object) -> str:
    """A matplotlib label that is neither parsed as mathematics nor, by a leading underscore, hidden."""
    label = safe_terminal(text).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def safe_config(text: object) -> str:
    """A value that OmegaConf resolves to `text` itself, with no interpolation."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", str(text))
