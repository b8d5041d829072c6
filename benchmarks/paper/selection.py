"""Section 4.3 and appendix C.5: which model each criterion picks, when Q = 3 and m = 2."""

import pandas as pd

from ressm_features import select_model
from ressm_features.selection.search import CRITERIA, choose

from ..common import show
from .replicates import control_group, run_replicates, study_parser

CHAINS = {"n_chains": 1, "n_warmup": 30, "n_draws": 60}
DESIGNS = {
    "4.3": ({"n_subjects": 75, "n_channels": 54}, {"order": [1, 2, 3]}),
    "C.5": ({}, {"order": 2, "held_out": 0, "criterion": "cDIC"}),
}


def replicate(seed: int, design: str) -> pd.DataFrame:
    """Return the grid's table."""
    size, grid = DESIGNS[design]
    eeg, _ = control_group(seed, n_states=3, **size)
    return select_model(eeg, [2, 3, 4], refit=False, random_state=seed, **grid, **CHAINS).table


def picks(table: pd.DataFrame) -> pd.DataFrame:
    """Say whether each criterion finds the true Q, and the true order, in one replicate."""
    criteria = [name for name in CRITERIA if name in table]
    chosen = table.iloc[[choose(table, name) for name in criteria]].set_axis(criteria)
    return pd.DataFrame({"Q = 3": chosen["n_states"] == 3, "m = 2": chosen["order"] == 2})


if __name__ == "__main__":
    parser = study_parser(__doc__, 10)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    options = parser.parse_args()
    for design in options.designs:
        table = run_replicates(replicate, options, design=[design])
        found = pd.concat(picks(own) for _, own in table.groupby("seed"))
        title = f"{design}: replicates of {options.replicates} that picked"
        show(title, found.groupby(level=0, sort=False).sum())
        values = table.set_index(["seed", "n_states", "order"]).filter([*CRITERIA, "converged"])
        truth = values.xs((3, 2), level=["n_states", "order"]).drop(columns="converged")
        gaps = values.sub(truth, level="seed").assign(converged=values["converged"])
        show("Less the true model's", gaps.groupby(["n_states", "order"]).agg(["mean", "sem"]), 5)
