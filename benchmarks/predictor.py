"""The error rates of a locked predictor's rule and intervals, in simulated trials.

Each predictor is locked on 120 subjects with ten features, of which one measures a planted
modifier exactly. `benchmarks.laboratories` measures when a predictor gives no answer.
"""

from typing import Any

import numpy as np
import pandas as pd

from ressm_pipelines import Predictor, fit_predictor

from .common import make_parser, repeat, show, show_rates, with_error
from .trials import PLAIN, POPULATION, draw_trial

N_TRAINING = 120
BASE = {"width": 10, "prognostic": True, "constant": True, "marker": True}


def locked(seed: int, modifier: float, n_new: int, **design: Any) -> tuple[Predictor, pd.DataFrame]:
    """Return a predictor, and new subjects of its population."""
    settings = PLAIN | BASE | {"subjects": N_TRAINING + n_new} | design
    table, arguments, _ = draw_trial(settings, modifier, 1, np.random.default_rng([seed, 5]))
    predictor = fit_predictor(
        table[:N_TRAINING], "y", "arm", arguments["covariates"], arguments["feature_sets"]["X"],
        strata=arguments["strata"], higher_is_better=True, random_state=seed,
    )  # fmt: skip
    return predictor, table[N_TRAINING:]


def personalised(seed: int, modifier: float) -> dict[str, bool]:
    """Say whether the rule is personalised. Every other trial's strata differ in allocation."""
    predictor, _ = locked(seed, modifier, 0, allocation="by stratum" if seed % 2 else "1:1")
    return {"personalised": predictor.personalised}


def recalibrated(seed: int) -> dict[str, float]:
    """Give the share of effects that are covered, where the modifier reads 1.5 SD higher."""
    predictor, new = locked(seed, 1, 120)
    new, found = new.eval("x9 = x9 + 1.5"), {}
    for size in (4, 8, 20):
        rows = predictor.recalibrate(new[:size]).predict(new[20:]).dropna()
        covered = new["effect"][rows.index].between(rows["effect_low"], rows["effect_high"])
        found[f"{size} local subjects"] = covered.mean()
    return found


def validated(seed: int, predictor: Predictor, new: pd.DataFrame, n: int, truth: Any) -> pd.Series:
    """Say which intervals of a study of `n` hold the value in the whole population."""
    found = predictor.validate(new.sample(n, random_state=seed), confirmed=predictor.covariates)
    return truth.between(*(found.set_index("metric")[end] for end in ("low", "high")))


if __name__ == "__main__":
    parser, parts = make_parser(__doc__, 400), ["rule", "recalibration", "validation"]
    parser.add_argument("--parts", nargs="+", default=parts, choices=parts)
    args = parser.parse_args()
    seeds, few = range(args.trials), range(max(args.trials // 4, 1))
    if "rule" in args.parts:
        cases = {0: seeds, 0.8: few}
        cases = {k: repeat(personalised, own, k, n_jobs=args.n_jobs) for k, own in cases.items()}
        show_rates("Rules, by the modifier's SD", cases)
    if "recalibration" in args.parts:
        show_rates("Recalibration", {"covered": repeat(recalibrated, few, n_jobs=args.n_jobs)})
    if "validation" in args.parts:
        rates = {}
        for outcome in ("normal", "binary"):
            predictor, new = locked(0, 2, POPULATION - N_TRAINING, outcome=outcome)
            truth = predictor.validate(new, confirmed=predictor.covariates).set_index("metric")
            for n in (40, 150):
                found = repeat(
                    validated, seeds, predictor, new, n, truth["value"], n_jobs=args.n_jobs
                )
                rates[outcome, n] = found.apply(with_error)
        show("Validation: coverage, by outcome and size", pd.DataFrame(rates).fillna(""))
