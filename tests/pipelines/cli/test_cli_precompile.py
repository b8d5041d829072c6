"""Compiling in the background on the first run."""

import numpy as np
import psutil

from ressm_features import RESSMFeatures, simulate_cohort
from ressm_features.sampler.compiled import awaits_cache
from ressm_pipelines import CausalForest, best_policy_tree
from ressm_pipelines.cli import precompile


def test_what_is_compiled_ahead_is_what_a_command_needs(monkeypatch):
    monkeypatch.setattr("os.nice", lambda _: 0, raising=False)
    precompile.compile_sampler()
    precompile.compile_trees()
    names = "advance", "grow_tree", "growing_values"
    kernels = [getattr(precompile, name) for name in names]
    assert not any(map(awaits_cache, kernels))

    eeg = simulate_cohort(3, 3, 5, random_state=0)[0]["eeg"]
    RESSMFeatures(2, n_warmup=1, n_draws=2, check_convergence=False).fit_transform(eeg)
    X = np.random.default_rng(0).normal(size=(40, 3))
    CausalForest(n_estimators=8).fit(X, np.column_stack([X[:, 0], np.arange(40) % 2]))
    best_policy_tree(X, X)
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 3


def test_processes_start_only_if_needed_and_end_with_the_command(monkeypatch):
    def n_compiling():
        children = [c for c in psutil.Process().children() if c.status() != psutil.STATUS_ZOMBIE]
        return len(set(children) - before)

    before = set(psutil.Process().children())
    for cold, expected in [(False, 0), (True, 2)]:
        monkeypatch.setattr(precompile, "awaits_cache", lambda _, cold=cold: cold)
        with precompile.compiling():
            assert n_compiling() == expected
        assert n_compiling() == 0
