import signal
from pathlib import Path

import pytest

# A shell starts background jobs with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared():
    """The reference folder beside the checkout. Tests that use it skip without it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("there is no ../shared folder")
    return folder


@pytest.fixture
def without_component_caching(monkeypatch):
    """For a test of the samplers on formulas that an oracle can count quickly, as that stage does too."""
    from bpnn_lit.counter.stages.component_caching import ComponentCaching

    monkeypatch.setattr(ComponentCaching, "applies", lambda problem, options: False)
