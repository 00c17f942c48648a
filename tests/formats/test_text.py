"""Each escape is checked against the program that would otherwise interpret the text."""

import html

import pytest
from omegaconf import OmegaConf

from bpnn_lit.text import plain_cell, safe_cell, safe_config, safe_markdown, safe_plot_label, safe_terminal


def test_terminal_text_is_one_printable_line():
    assert safe_terminal("né 式.cnf") == "né 式.cnf"
    assert (
        safe_terminal("a\ns UNSAT\r\x1b[2J\x9b\u202e\u2028\udcff")
        == r"a\ns UNSAT\r\x1b[2J\x9b\u202e\u2028\udcff"
    )


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(1)", " =1", "＝1", "'=1", "-inf+1"])
def test_a_formula_is_guarded_and_comes_back(text):
    assert safe_cell(text) == f"'{text}"
    assert plain_cell(safe_cell(text)) == text


@pytest.mark.parametrize("value", ["or_50", "a=b", "'quoted'", -1.5e-7, -3, float("-inf")])
def test_numbers_and_plain_text_are_left_alone(value):
    assert safe_cell(value) == plain_cell(str(value)) == str(value)


@pytest.mark.parametrize(
    "text", ["or_50", "a|b", "_a_ *b* ~~c~~ `d`", "![x](y) [z]", "<img src=x>", "&amp; \\", "a\\|b", "__a__b"]
)
def test_markdown_renders_as_the_text_itself(text):
    markdown = pytest.importorskip("markdown_it").MarkdownIt().enable(["table", "strikethrough"])
    page = markdown.render(f"| name | value |\n|---|---|\n| {safe_markdown(text)} | 1 |")
    assert f"<td>{html.escape(text)}</td>\n<td>1</td>" in page


@pytest.mark.parametrize("text", [r"$\nosuchcommand$", r"\$a$ $", "_hidden"])
def test_a_plot_label_is_shown_and_is_not_mathematics(text):
    from matplotlib.cbook import is_math_text

    label = safe_plot_label(text)
    assert not is_math_text(label) and not label.startswith("_")
    assert label.replace(r"\$", "$").strip() == text


@pytest.mark.parametrize("text", ["${oc.env:HOME}", r"a\${b}", r"a\\${b}\c", "${", "${a${b}}", r"C:\data$"])
def test_a_config_value_resolves_to_itself(text):
    assert OmegaConf.create({"name": safe_config(text)}).name == text
