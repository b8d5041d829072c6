"""Measure the error rates of ``contrast``'s adjustments on simulated cohorts.

Each cohort has three groups. The first two are alike, and in the third one entry of A is lowered.
One fit, of one chain, so gives a contrast under the null and one under a planted effect.
Unless they are given, each cohort draws its groups' sizes, its channels and its chain's length.
"""

import numpy as np
import pandas as pd

from ressm_features import RESSMFeatures, contrast, simulate_cohort

from .common import as_float32, make_parser, repeat, show, with_error

ADJUSTMENTS = ("none", "bonferroni", "simultaneous")
EFFECT = -0.15  # 1.5 SDs between subjects


def study(seed: int, sizes: list[int] | None, n_draws: int | None) -> dict[tuple[str, str], bool]:
    """Say, for each adjustment, which errors and findings one cohort gave."""
    rng = np.random.default_rng(seed)
    n_channels = 6 if sizes else int(rng.integers(4, 9))
    sizes = sizes or rng.integers(5, 17, 3).tolist()
    n_draws = n_draws or int(rng.choice([50, 100, 320]))
    dynamics = np.tile(np.array([0.7, -0.4])[:, None, None] * np.eye(2), (3, 1, 1, 1))
    dynamics[2, 0, 0, 0] += EFFECT
    cohort, _ = simulate_cohort(
        sizes, 6, n_channels, n_times=125, dynamics=dynamics, label_groups=True, random_state=seed
    )
    model = RESSMFeatures(2, anchors="first", check_convergence=False, random_state=seed)
    model.set_params(n_chains=1, n_warmup=20, n_draws=n_draws).fit(as_float32(cohort["eeg"]))
    truth, events = (dynamics[2] - dynamics[0]).ravel(), {}
    for adjust in ADJUSTMENTS:
        for parameter in ("A", "Theta", "B"):
            null = contrast(model, {"group2": 1, "group1": -1}, parameter, adjust=adjust)
            events[f"null: any finding in {parameter}", adjust] = null["significant"].any()
        table = contrast(model, {"group3": 1, "group1": -1}, "A", adjust=adjust)
        missed = (truth < table["low"]) | (truth > table["high"])
        events["effect: any interval of A misses", adjust] = missed.any()
        events["effect: found", adjust] = table["high"][0] < 0
    return events


if __name__ == "__main__":
    parser = make_parser(__doc__, 100)
    parser.add_argument("--sizes", type=int, nargs=3, help="of the groups")
    parser.add_argument("--n-draws", type=int)
    args = parser.parse_args()
    events = repeat(study, range(args.trials), args.sizes, args.n_draws, n_jobs=args.n_jobs)
    show(f"Share of {args.trials} cohorts", pd.Series(events.apply(with_error).to_dict()).unstack())
