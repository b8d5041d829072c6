"""Appendix C.4: the error of the posterior means as each κ of the published prior varies."""

import numpy as np
import pandas as pd

from ressm_features import Prior, RESSMFeatures

from ..common import show
from .replicates import control_group, run_replicates, study_parser, with_errors

CHAINS = {"n_chains": 1, "n_warmup": 30, "n_draws": 70}  # only means are needed
BASE = 1e-3
OTHERS = [1e-4, 1e-2, 1e-1, 1.0]
KAPPAS = [
    f"kappa_{level}_{what}" for what in ("loadings", "dynamics") for level in ("segment", "subject")
]


def replicate(seed: int, varied: str, kappa: float) -> pd.DataFrame:
    """Return the mean Euclidean error of A and Θ at each level."""
    eeg, truth = control_group(seed, n_states=2)
    model = RESSMFeatures(2, 2, anchors="first", random_state=seed, **CHAINS)
    if varied != "adaptive prior":
        kappas = {name: kappa if name == varied else BASE for name in KAPPAS}
        model.set_params(prior=Prior(**kappas), scale=None)
    model.fit(eeg)
    means = model.posterior_.mean(["chain", "draw"]).merge(model.segments_, compat="override")
    errors = {}
    for symbol, entry in [("Theta", ["channel", "state"]), ("A", ["lag", "state", "source"])]:
        for level in ("group", "subject", "segment"):
            name = f"{symbol}_{level}"
            gaps = means[name].drop_vars("group", errors="ignore") - truth[name]
            errors[name] = float(np.sqrt((gaps**2).sum(entry)).mean())
    return pd.DataFrame(errors.items(), columns=["parameter", "value"])


if __name__ == "__main__":
    options = study_parser(__doc__, 10).parse_args()
    tables = [
        run_replicates(replicate, options, varied=["adaptive prior", "no κ"], kappa=[BASE]),
        run_replicates(replicate, options, varied=KAPPAS, kappa=OTHERS),
    ]
    table = pd.concat(tables).sort_values(["varied", "kappa"], kind="stable")
    errors = with_errors(table, ["varied", "kappa", "parameter"])
    show("Mean error", errors["mean"].unstack(), 4)
    show("Its standard error", errors["sem"].unstack(), 4)
    show("Share of fits that warned", table.groupby(["varied", "kappa"])["warned"].mean(), 2)
