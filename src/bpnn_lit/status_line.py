"""The one line of a terminal's standard error that is rewritten in place. Whoever wrote last has it."""

import shutil
import sys
import threading

_lock, _width = threading.Lock(), 0


def show(text: str) -> None:
    """The cursor is left at the start of the line. Text that would wrap is cut."""
    global _width
    text = text[: shutil.get_terminal_size().columns - 1]
    with _lock:
        if text or _width:
            print(f"\r{text:<{_width}}\r", end="", file=sys.stderr, flush=True)
        _width = len(text)


def clear() -> None:
    show("")
