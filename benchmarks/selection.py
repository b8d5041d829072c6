"""The paper's section 4.3 and appendix C.5: which model each criterion picks, at Q = 3, m = 2."""

import numpy as np

from ressm_features import select_model, simulate_cohort
from ressm_features.selection.search import CRITERIA, choose

from .common import make_parser, repeat, show_rates

CHAINS = {"n_chains": 1, "n_warmup": 30, "n_draws": 60}
#: The subjects, the channels, and the arguments of `select_model`.
DESIGNS = {
    "4.3": (75, 54, {"order": [1, 2, 3]}),
    "C.5": (50, 20, {"order": 2, "held_out": 0, "criterion": "cDIC"}),
}


def study(seed: int, n_subjects: int, n_channels: int, grid: dict) -> dict[str, bool]:
    """Say whether each criterion finds the true Q, and the true order."""
    dynamics = np.array([1.0, -0.6])[:, None, None] * np.eye(3)
    cohort, _ = simulate_cohort(
        n_subjects, 30, n_channels, 3, 2, n_groups=1, dynamics=dynamics, random_state=seed
    )
    table = select_model(
        cohort["eeg"], [2, 3, 4], refit=False, random_state=seed, **grid, **CHAINS
    ).table
    return {
        f"{name}: {key}": table[key].iloc[choose(table, name)] == true
        for name in CRITERIA
        if name in table
        for key, true in {"n_states": 3, "order": 2}.items()
    }


if __name__ == "__main__":
    args = make_parser(__doc__, 10).parse_args()
    cases = {
        k: repeat(study, range(args.trials), *own, n_jobs=args.n_jobs) for k, own in DESIGNS.items()
    }
    show_rates("Correct choices", cases)
