"""The benchmarks reach into the source, so a change there can break them unseen."""

import importlib
import pkgutil
import runpy
import sys

import pytest

import benchmarks

MODULES = [module.name for module in pkgutil.walk_packages(benchmarks.__path__, "benchmarks.")]


@pytest.mark.parametrize("name", MODULES)
def test_a_benchmark_imports_and_says_what_it_measures(name, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert importlib.import_module(name).__doc__


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("command", "title"),
    [
        ("intervals --n-null 1 --n-signal 1 --n-repeats 1", "A winner is named"),
        ("false_claims --studies 2 --nulls prediction trial --sizes 36 --n-jobs 1", "trial: false"),
        ("probabilities --studies 2", "signal, 100 subjects"),
    ],
)
def test_a_simulation_runs_to_its_end_at_the_smallest_size(command, title, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", command.split())
    runpy.run_module(f"benchmarks.{sys.argv[0]}", run_name="__main__")
    assert title in capsys.readouterr().out
