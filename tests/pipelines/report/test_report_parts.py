import csv
import io
import re
import unicodedata
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ressm_features._utils.atomic import write_files
from ressm_pipelines.display import text as text_module
from ressm_pipelines.display.style import short
from ressm_pipelines.display.text import number, unwrap
from ressm_pipelines.report.page import Page, write_page
from ressm_pipelines.report.spreadsheet import to_csv


def cells(table):
    """Read as a spreadsheet would: quoted cells as text, and the others as numbers."""
    file = io.StringIO(to_csv(table).removeprefix("\ufeff"), newline="")
    return list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", "  =1"])
def test_formulas_are_inert_in_cells_headers_and_index(text):
    table = pd.DataFrame({text: pd.Categorical([text])}, index=pd.Index([text], name=text))
    assert cells(table) == [["'" + text] * 2] * 2


@given(st.text("ab=,;\"'\n<é", max_size=6), st.floats(allow_nan=False), st.integers(-99, 99))
def test_other_text_and_all_numbers_survive(text, real, whole):
    table = pd.DataFrame({"text": ["x" + text], "real": [real], "whole": [whole], "gap": np.nan})
    assert cells(table)[1] == ["x" + text, real, whole, ""]
    assert to_csv(table).startswith("\ufeff") == ("é" in text)


def parsed(text):
    table = pd.DataFrame({text: [text]})
    result = SimpleNamespace(summary=lambda: text, notes=[text], methods=lambda: text)
    page = Page(text).add("contrast/report.html", result=result, strongest=table, panels=[])
    page.add("shared/notice.html", text=text)
    page.add("model/left_out.html", reason=text, recordings={text: text})
    page.add("comparison/methods.html", methods=[text], command=text)
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda *tag: tags.append(tag)
    parser.handle_data = texts.append
    parser.feed(page.html())
    return tags, texts.count(text)


@given(st.text("<>&\"'/b;!-", min_size=1, max_size=12))
@example("</title><script>1</script>&amp;")
def test_text_never_becomes_markup(text):
    assert parsed(text) == (parsed("plain")[0], 13)


def test_no_page_takes_in_a_template_that_does_not_escape():
    pages = list(Path(text_module.__file__).parent.glob("templates/*/*.html"))
    assert pages
    for path in pages:
        assert not re.search(r'\.txt"|(?<!"&#10;")\|safe', path.read_text(encoding="utf-8")), path


def test_the_lines_of_a_paragraph_are_joined():
    text = "\n  a  b\n  , c\n.5 (d\n).\n  \n\ne\n"
    assert unwrap(text) == ["a  b, c .5 (d).", "e"]


@given(st.text(st.characters(categories=["Cc", "Cs", "Cn", "Ll"]), max_size=9))
@example("\x00\x1b\x85\uffff\udc80")
def test_no_control_character_is_shown(text):
    page = Page(text).add("model/left_out.html", reason=text, recordings={text: text})
    for character in set(page.html() + page.fragment()) - set("\n\t"):
        assert unicodedata.category(character) not in ("Cc", "Cs")
        assert character not in "\ufffe\uffff"


def draw(label, figure):
    figure.set_size_inches(1, 1)
    figure.subplots().text(0, 0, label, in_layout=False)


def drawn(*names):
    page = Page("")
    for name in names:
        page.figure(name, draw, short(name), caller=lambda: "A caption.")
    return page


def test_figures_are_vector_files_and_only_the_reports_own_are_removed(tmp_path):
    write_page(drawn("old", "kept"), tmp_path, {})
    first = (tmp_path / "figures/kept.svg").read_bytes()
    (tmp_path / "figures/mine.svg").write_bytes(first)
    write_page(drawn("kept", ("a", "../B\x00--"), ("A", "b")), tmp_path, {})
    files = {path.name: path for path in (tmp_path / "figures").glob("*.svg")}
    assert set(files) == {"kept.svg", "mine.svg", "a-b.svg", "a-b-2.svg"}
    assert files["kept.svg"].read_bytes() == first
    assert all(ElementTree.parse(path).getroot().tag.endswith("svg") for path in files.values())


def test_a_failed_write_keeps_the_earlier_figures(tmp_path):
    write_page(drawn("old"), tmp_path, {})
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(ZeroDivisionError):
        write_page(drawn("new"), tmp_path, {"table.csv": lambda path: 1 / 0})
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_a_figure_is_embedded_whatever_its_labels():
    page = Page("")
    shown = page.figure("", draw, r"$\notmath{$", caller=lambda: "&#34;&gt;&lt;b&gt;")
    assert 'src="data:image/png;base64,iVBOR' in shown
    assert "<b>" not in shown
    assert page.figures[""][1] == '"><b>'


def test_numbers_read_well():
    values = [0.5, -0.01234, 99.96, 12345.6, -0.0, np.nan]
    assert list(map(number, values)) == ["0.500", "−0.0123", "100", "12,346", "0.00", "–"]


def test_nothing_is_replaced_unless_everything_can_be_written(tmp_path):
    (tmp_path / "a").write_text("earlier")
    with pytest.raises(FileNotFoundError):
        write_files({tmp_path / "a": "new", tmp_path / "absent" / "b": "new"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "earlier"}
