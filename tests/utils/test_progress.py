"""When progress is shown, and in what form."""

import sys
import time

import pytest
from joblib import Parallel, delayed

from ressm_features._utils import progress
from ressm_features._utils.progress import Progress


def wait_for(text, capsys, count=1):
    shown, deadline = "", time.monotonic() + 10
    while shown.count(text) < count and time.monotonic() < deadline:
        time.sleep(0.01)
        shown += capsys.readouterr().err
    return shown


def slow(verbose=None):
    with Progress("Inner", 1, "step", verbose) as own:
        time.sleep(0.1)
        own.advance()


def test_quick_work_prints_nothing(capsys):
    slow()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("is_terminal", [True, False])
def test_blocked_work_is_shown_as_a_bar_or_as_lines(capsys, monkeypatch, is_terminal):
    monkeypatch.setattr(progress, "_DELAY", 0.01)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    with Progress("Outer"), Progress("Folds", 2, "fit", note="compiling") as folds:
        shown = wait_for("0/2 fits", capsys)
        for _ in folds.counting(range(2)):
            slow()
    shown += capsys.readouterr().err
    assert shown.index("compiling") < shown.index("2/2 fits")
    assert "Inner" not in shown
    assert ("\r" in shown) == is_terminal


def test_false_and_workers_are_silent(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0.01)
    with Progress(verbose=False):
        slow(verbose=True)
    Parallel(2, prefer="threads")(delayed(slow)() for _ in range(2))
    assert capsys.readouterr() == ("", "")
