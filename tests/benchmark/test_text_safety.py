import html
import itertools
import random

import pytest
from markdown_it import MarkdownIt

from mtsad.benchmark.safety.escaping import (
    from_spreadsheet_safe,
    latex_safe,
    markdown_safe,
    one_line,
    spreadsheet_safe,
)


@pytest.mark.parametrize("text", ["=1+1", "+a", "-a", "@a", " =a", "\ta", "\ra", "\uff1da", "'=a"])
def test_formulas_are_guarded(text):
    assert spreadsheet_safe(text) == "'" + text


@pytest.mark.parametrize("text", ["", "cst-gl", "a=b", "'quoted'", "'"])
def test_ordinary_cells_are_untouched(text):
    assert spreadsheet_safe(text) == text == from_spreadsheet_safe(text)


def test_the_guard_is_reversible():
    for letters in itertools.product(["", "'", "=", "-", " ", "\t", "a"], repeat=4):
        text = "".join(letters)
        assert from_spreadsheet_safe(spreadsheet_safe(text)) == text


def test_markdown_renders_as_the_text_itself():
    pieces = [*"\\`*_[]()<>|&~#!-+.=$ a1", "<b>", "&amp;", "1. ", "http://a.b", "__", "\n"]
    render = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render
    rng = random.Random(0)
    for _ in range(300):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 6))) + "x"
        safe, shown = markdown_safe(text), html.escape(one_line(text), quote=False)
        assert f"<th>{shown}</th>" in render(f"| {safe} |\n|---|"), text
        assert render(f"- {safe}") == f"<ul>\n<li>{shown}</li>\n</ul>\n", text


def test_ordinary_names_stay_readable_in_markdown():
    text = "cst-gl (best_f1): p < 0.05. Next"
    assert markdown_safe(text) == text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"a_b & 5% \input{x}", r"a\_b \& 5\% \textbackslash{}input\{x\}"),
        ("[1]*", "{[}1{]}{*}"),
        ("a---b", "a-{}-{}-b"),
        ("Zu\u0308rich ß", r"Z\"{u}rich \ss{}"),
        ("水", r"\textless{}U+6C34\textgreater{}"),
    ],
)
def test_latex(text, expected):
    assert latex_safe(text) == expected


def test_control_characters_are_dropped():
    assert one_line("a\r\nb\x1b[2J\u202ec\udc80") == "a b [2J c"
