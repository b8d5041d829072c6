"""The whole step keeps the joint distribution, and a step with a planted fault does not."""

import pytest
from geweke import THRESHOLD, z_scores
from mutations import MUTATIONS, falsified_sweep


def test_step_keeps_the_joint_distribution():
    scores = z_scores(n_chains=150, n_steps=8)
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
