"""The doctests, the examples and the Python snippets of the docs run. See CONTRIBUTING.md."""

import doctest
import re
import runpy
import shlex
import sys
from importlib import import_module
from textwrap import dedent

import pytest

from ressm_pipelines.cli.main import ressm
from tests.test_layout import MODULES, ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
SNIPPET = re.compile(
    r"^(?: *<!-- not run: (?P<reason>[^\n]+) -->\n)?"
    r" *(?P<fence>```+|~~~+) *py[^\n]*\n(?P<code>.*?)^ *(?P=fence)",
    re.MULTILINE | re.DOTALL | re.IGNORECASE,
)

# scikit-learn's cross-validation only warns of a failed fold.
pytestmark = pytest.mark.filterwarnings(
    "error::sklearn.exceptions.FitFailedWarning", "error:Scoring failed"
)


def name(path):
    return path.relative_to(ROOT).as_posix()


def snippets(page):
    """Yield each snippet, compiled with the page's line numbers, and any reason not to run it."""
    text = page.read_text(encoding="utf-8")
    for match in SNIPPET.finditer(text):
        source = "\n" * text.count("\n", 0, match.start("code")) + dedent(match["code"])
        yield compile(source, str(page), "exec"), match["reason"]


def run_page(page):
    """Run a page's snippets in order, as one script, and report those that were left out."""
    namespace, reasons = {"__name__": "__main__"}, []
    for code, reason in snippets(page):
        if reason:
            reasons.append(reason)
        else:
            exec(code, namespace)
    if reasons:
        pytest.skip(f"{page.name} ran, except for {len(reasons)} marked: {'; '.join(reasons)}")


def pages_with_snippets():
    return [page for page in PAGES if SNIPPET.search(page.read_text(encoding="utf-8"))]


def modules_with_doctests():
    found = [module for module, path in MODULES.items() if b">>>" in path.read_bytes()]
    return sorted(module.removesuffix(".__init__") for module in found)


@pytest.mark.parametrize("page", pages_with_snippets(), ids=name)
@pytest.mark.usefixtures("small_defaults")
def test_page(page, enter_study):
    enter_study()
    run_page(page)


def test_the_commands_shown_are_accepted():
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES).replace("\\\n", "")
    lines = re.findall(r"^ *ressm (?!.*-plan )(.+)", text, re.MULTILINE)  # a plan needs its file
    assert lines
    for line in lines:
        command, *words = shlex.split(line, comments=True)
        ressm.get_command(None, command).make_context(command, words)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/**/*.py")), ids=name)
@pytest.mark.usefixtures("small_defaults")
def test_example(script, enter_study, monkeypatch):
    enter_study()
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("module", modules_with_doctests())
def test_doctests(module, enter_study):
    """Doctests keep the real defaults, because their output is compared."""
    enter_study()
    tests = doctest.DocTestFinder().find(import_module(module))
    examples = [example for test in tests for example in test.examples]
    assert examples, "doctest finds none of this module's examples"
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert sum(runner.run(test).failed for test in tests) == 0
    if skipped := sum(example.options.get(doctest.SKIP, False) for example in examples):
        pytest.skip(f"{module} ran, except for {skipped} lines marked +SKIP")


@pytest.mark.parametrize("fence", ["```python", "```py", "~~~Python", '```python title="a"'])
@pytest.mark.parametrize("indent", ["", "   "])
def test_a_wrong_snippet_fails_at_its_line(fence, indent, tmp_path):
    lines = ["```python", "zero = 0", "```", "Text.", fence, "1 / zero", fence[:3]]
    page = tmp_path / "page.md"
    page.write_text("".join(f"{indent}{line}\n" for line in lines))
    with pytest.raises(ZeroDivisionError) as caught:
        run_page(page)
    assert (caught.traceback[-1].path, caught.traceback[-1].lineno + 1) == (page, 6)


def test_a_marked_snippet_is_reported_and_the_rest_runs(tmp_path, capsys):
    page = tmp_path / "page.md"
    page.write_text(
        "<!-- not run: needs SLURM -->\n```python\n1 / 0\n```\n```python\nprint(1)\n```"
    )
    with pytest.raises(pytest.skip.Exception, match="needs SLURM"):
        run_page(page)
    assert capsys.readouterr().out == "1\n"
