"""The whole step keeps the joint distribution, and a step with a planted fault does not."""

import pytest
from geweke import DEFAULT_PRIOR, THRESHOLD, z_scores
from mutations import MUTATIONS, falsified_sweep

from ressm_features.sampler import hierarchy


@pytest.mark.parametrize(("partial", "n_steps"), [(False, 8), (True, 4)])
def test_step_keeps_the_joint_distribution(partial, n_steps):
    scores = z_scores(n_chains=150, n_steps=n_steps, partial=partial)
    assert {name: z for name, z in scores.items() if not abs(z) < THRESHOLD} == {}


def test_the_means_of_planting_faults_changes_nothing_itself():
    with falsified_sweep():
        uncompiled = z_scores(n_chains=5, n_steps=2)
    assert uncompiled == pytest.approx(z_scores(n_chains=5, n_steps=2), abs=1e-6)


# The other faults need longer chains: benchmarks/joint_distribution.py plants them all.
@pytest.mark.parametrize(
    "fault",
    ["stretch's Jacobian", "shear's anchor term", "noise shape", "Wishart's degrees of freedom"],
)
def test_planted_fault_is_detected(fault):
    with MUTATIONS[fault]():
        scores = z_scores(n_chains=100, n_steps=3)
    assert max(map(abs, scores.values())) > THRESHOLD


def test_step_keeps_the_joint_distribution_under_the_default_prior():
    assert DEFAULT_PRIOR.dynamics.segment.pooled
    assert DEFAULT_PRIOR.dynamics.subject.most_weight < 1
    scores = z_scores(n_chains=120, n_steps=5, prior=DEFAULT_PRIOR)
    assert {name: z for name, z in scores.items() if not abs(z) < THRESHOLD} == {}


def ignore_the_bound(prior, scatters):
    return prior._replace(most_weight=float("inf")), scatters


def pool_the_matrices_but_not_the_counts(prior, scatters):
    wrong = prior.pooled and len(scatters) > 1
    return prior, [scatters[0], scatters[1]._replace(n_terms=0)] if wrong else scatters


@pytest.mark.parametrize("fault", [ignore_the_bound, pool_the_matrices_but_not_the_counts])
def test_fault_in_the_default_prior_is_detected(fault, monkeypatch):
    right = hierarchy.draw_spread
    monkeypatch.setattr(
        hierarchy, "draw_spread", lambda now, p, s, *rest: right(now, *fault(p, s), *rest)
    )
    scores = z_scores(n_chains=100, n_steps=2, prior=DEFAULT_PRIOR)
    assert max(map(abs, scores.values())) > THRESHOLD
