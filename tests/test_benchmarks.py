"""Nothing else runs the benchmarks, so a change in the library could break them unseen."""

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
    ("command", "shown"),
    [
        ("random_trials --trials 1 --n-jobs 1", "covered"),
        ("random_trials --fixed --trials 1 --n-jobs 1", "24 unequal clusters"),
        ("random_trials --estimates --trials 1 --n-jobs 1", "censored times"),
        ("scores --designs binary trial --repeats 1 --trials 1 --n-jobs 1", "a winner"),
        ("predictor --parts rule recalibration --trials 1 --n-jobs 1", "4 local subjects"),
        ("confounds --parts acquisition confounds --trials 1", "unequal spread"),
        ("laboratories simulated --studies 1", "shifted by 1 SD"),
    ],
)
def test_a_simulation_runs_to_its_end_at_the_smallest_size(command, shown, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", command.split())
    runpy.run_module(f"benchmarks.{sys.argv[0]}", run_name="__main__")
    assert shown in capsys.readouterr().out
