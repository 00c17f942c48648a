"""Runs the `bash` and `python` blocks of README.md and docs/, a page at a time, in a scratch folder.

Training is shrunk to a few graphs and one epoch. A comment on the line before a block changes what happens:

    <!-- not run: REASON -->   for what needs an installation, a cluster or an account. Any training command
                               in the block must still be one that Hydra accepts.
    <!-- file: PATH -->        the block, in any language, is written to PATH for later commands.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from glob import glob
from pathlib import Path

import pytest
from markdown_it import MarkdownIt
from runs import command, shrink_every_run

from bpnn_lit.cli import main as bpnn
from bpnn_lit.eval import main as evaluate
from bpnn_lit.training.environment import environment

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")])
SHELL_SYNTAX = re.compile(r"[|<>;&$`]")


def blocks(text):
    """Each fenced block's language, content, and the kind and argument of its comment."""
    tokens = MarkdownIt().parse(text)
    for before, token in zip([None, *tokens], tokens, strict=False):
        if token.type == "fence":
            comment = re.fullmatch(r"<!-- (not run|file): (.+) -->\s*", before.content if before else "")
            yield token.info, token.content, *(comment.groups() if comment else (None, None))


def lines_of(script):
    lines = (line.strip() for line in script.replace("\\\n", " ").splitlines())
    return [re.sub(r"^\.venv/bin/", "", line) for line in lines if line and not line.startswith("#")]


def run_line(line):
    words = shlex.split(line, comments=True)
    if not SHELL_SYNTAX.search(re.sub(r"'[^']*'|\s#.*", "", line)):
        if words[:3] == ["python", "-m", "bpnn_lit.train"]:
            return command(*words[3:])
        if words[:3] == ["python", "-m", "bpnn_lit.eval"]:
            return command(*words[3:], main=evaluate)
        if words[0] == "export":
            return os.environ.update(word.split("=", 1) for word in words[1:])
        if words[0] == "bpnn":
            return bpnn([path for word in words[1:] for path in sorted(glob(word)) or [word]])
    on_path = f"PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH"
    return subprocess.run(["bash", "-o", "pipefail", "-c", f"{on_path}; {line}"], timeout=600).returncode


def compose_line(line):
    """Only as far as the config, for the first value of each sweep."""
    words = shlex.split(line, comments=True)
    if words[:3] == ["python", "-m", "bpnn_lit.eval"]:
        return command("--cfg", "job", *words[3:], main=evaluate)
    if "bpnn_lit.train" not in words:
        return 0
    arguments = [word for word in words[words.index("bpnn_lit.train") + 1 :] if word != "-m"]
    firsts = [word if re.search(r"[\[{(]", word) else word.partition(",")[0] for word in arguments]
    return command("--cfg", "job", *firsts)


def run_page(text, name):
    namespace = {"__name__": "example"}
    for language, content, kind, argument in blocks(text):
        if kind == "file":
            Path(argument).parent.mkdir(parents=True, exist_ok=True)
            Path(argument).write_text(content, encoding="utf-8")
        elif language in ("bash", "sh", "shell"):
            for line in lines_of(content):
                assert not (compose_line if kind else run_line)(line), f"{name}: {line}"
        elif language == "python":
            code = compile(content, name, "exec")
            if not kind:
                exec(code, namespace)


@pytest.fixture(autouse=True)
def scratch(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("BPNN_CACHE_DIR", str(tmp_path_factory.getbasetemp() / "docs-labels"))
    shrink_every_run(monkeypatch)
    if (ROOT / "examples").is_dir():
        shutil.copytree(ROOT / "examples", "examples")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page):
    with environment():  # Undoes the page's exports.
        run_page(page.read_text(encoding="utf-8"), page.name)


@pytest.mark.parametrize(
    "page",
    [
        "```bash\nbpnn estimate missing.cnf\n```",
        "```bash\nfalse | cat\n```",
        "```python\nassert 1 > 2\n```",
        "<!-- not run: slow -->\n```bash\npython -m bpnn_lit.train -m modle=bp,gin\n```",
    ],
)
def test_a_broken_example_is_noticed(page):
    with pytest.raises(AssertionError):
        run_page(page, "page")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_within_the_project_lead_somewhere(page):
    inline = [
        child for token in MarkdownIt().parse(page.read_text("utf-8")) for child in token.children or ()
    ]
    targets = [token.attrs.get("href") or token.attrs.get("src") for token in inline]
    local = [target.partition("#")[0] for target in targets if target and "://" not in target]
    assert [target for target in local if not (page.parent / target).exists()] == []
