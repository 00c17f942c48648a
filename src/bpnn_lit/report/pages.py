"""Generated blocks inside a Markdown page. The text around them is left alone."""

from collections.abc import Mapping
from pathlib import Path

from bpnn_lit.atomic import write_atomically


def write_blocks(page: Path, blocks: Mapping[str, str]) -> None:
    """Replace what lies between each named block's markers. A block that the page lacks is appended."""
    text = page.read_text("utf-8") if page.exists() else ""
    for name, content in blocks.items():
        start, end = f"<!-- generated: {name} -->", f"<!-- end: {name} -->"
        before, _, rest = text.partition(start)
        _, closed, after = rest.partition(end)
        if not closed:
            before, after = (before.rstrip() + "\n\n").lstrip(), rest or "\n"
        text = f"{before}{start}\n\n{content.strip()}\n\n{end}{after}"
    write_atomically(page, text)
