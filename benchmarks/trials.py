"""The generator of simulated trials, of a fixed or a random design.

The features share with the treatment's effect only a function of the covariates and the site, on a
latent scale, unless a modifier is planted. The true average effect is that in a population from
which the trial's subjects are a sample.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from ressm_pipelines import RepeatedMeasures, TimeToEvent

POPULATION, N_CLUSTERS = 10_000, 24
#: The simplest design. A fixed design is this one with some settings replaced.
PLAIN: dict[str, Any] = {
    "subjects": 74,
    "width": 8,  # the number of features
    "sites": 1,
    "shape": "linear",  # of the function that the features share with the outcome
    "mirroring": "weak",  # how closely the features follow that function
    "gaps": "none",
    "outliers": "none",
    "allocation": "1:1",  # or "four arms", "by covariate", "none", or one of CHOICES
    "outcome": "normal",
    "loss": "none",
    "prognostic": False,  # whether the features' own factor predicts the outcome, or how strongly
    "constant": False,  # whether the effect is free of the covariates
    "marker": False,  # whether the last feature is that factor itself, without noise
    "rows": "one",  # for each subject; or "repeated", "crossover" or "clusters"
    "secondary": 0,  # the number of further outcomes, each with a fifth missing
}
CHOICES: dict[str, list[Any]] = {
    "subjects": [50, 74, 100, 150, 250],
    "sites": [1, 1, 3, 6],
    "shape": ["linear", "curve", "threshold", "product", "three-way", "by site", "by stratum"],
    "mirroring": ["weak", "strong", "one feature"],
    "gaps": ["none", "none", "one covariate", "all covariates", "informative"],
    "outliers": ["none", "none", "heavy tails", "features and outcome", "covariate"],
    "allocation": ["1:1", "1:1", "2:1", "by site", "by stratum", "three arms"],
    "outcome": [
        *("normal", "skewed", "count", "binary", "rare", "ordinal", "floor", "ceiling"),
        *("visits", "visits", "times", "times"),
    ],
    "loss": ["none", "none", "at random", "by covariate", "by stratum", "by features"],
    "prognostic": [False, False, True],
}


def draw_settings(rng: np.random.Generator) -> dict[str, Any]:
    """Draw one of each of `CHOICES`. Slopes that differ by site need several sites."""
    settings = PLAIN | {name: own[rng.integers(len(own))] for name, own in CHOICES.items()}
    if "by site" in settings.values():
        settings["sites"] = max(settings["sites"], 3)
    settings["prognostic"] |= settings["loss"] == "by features"
    if settings["outcome"] in ("skewed", "count"):  # whose means a prognostic feature does modify
        settings["prognostic"] = False
    return settings


def standard(values: np.ndarray) -> np.ndarray:
    """Scale to a mean of 0 and an SD of 1."""
    return (values - values.mean()) / (values.std() or 1)


def draw_covariates(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """Return two to six correlated covariates, and a number for each that the outcome may use."""
    count = rng.integers(2, 7)
    latent = 0.4 * rng.normal(size=(n, 1)) + 0.9 * rng.normal(size=(n, count))
    table, numbers = {}, []
    for j, values in enumerate(latent.T):
        kind = rng.choice(["normal", "skewed", "two levels", "three levels"][: 4 if j else 2])
        if "levels" in kind:
            codes = np.digitize(values, [rng.uniform(-0.6, 0.6)] if "two" in kind else [-0.5, 0.5])
            table[f"c{j}"], values = np.array(list("abc"))[codes], rng.permutation(3)[codes]
        else:
            table[f"c{j}"] = values = np.exp(0.5 * values) if kind == "skewed" else values
        numbers.append(standard(values))
    return pd.DataFrame(table), np.array(numbers)


def shared_function(
    shape: str, numbers: np.ndarray, site: np.ndarray, sex: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the function of the covariates that both the features and the outcome follow."""
    a, b = numbers[0], numbers[rng.integers(1, len(numbers))]
    bends = [a**2, np.abs(a - rng.uniform(-1, 1)), np.sin(2 * a), np.tanh(2 * a), np.exp(a / 2)]
    nonlinear = {
        "linear": a,
        "curve": bends[rng.integers(len(bends))],
        "threshold": 1.0 * (a > np.quantile(a, rng.uniform(0.2, 0.8))),
        "product": a * b,
        "three-way": a * b * (1 + sex),
        "by site": a * rng.normal(size=site.max() + 1)[site],
        "by stratum": a * (sex - 0.5),
    }[shape]
    linear = rng.uniform(0, 1, len(numbers)) * (rng.random(len(numbers)) < 0.6) @ numbers
    of_site = rng.normal(size=site.max() + 1)[site] / 2
    return standard(rng.uniform(0.3, 1) * standard(nonlinear) + 0.7 * standard(linear) + of_site)


def observe(kind: str, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Turn continuous outcomes, as (arm, subject), into outcomes of the given kind."""
    z = standard(latent)
    if kind == "count":
        return stats.poisson.ppf(rng.random(z.shape[1]), np.exp(0.3 + 0.7 * z.clip(max=4)))
    return 1.0 * {
        "skewed": np.exp(0.7 * z.clip(max=4)),
        "binary": z > np.median(z),
        "rare": z > np.quantile(z, 0.87),
        "ordinal": np.digitize(z, [-0.3, 0.4, 1, 1.5]),
        "floor": z.clip(min=-0.5),
        "ceiling": z.clip(max=0.5),
        "times": np.exp(z - 0.3),
    }.get(kind, latent)


def dependent_rows(
    table: pd.DataFrame, kind: str, features: list[str], rng: np.random.Generator
) -> pd.DataFrame:
    """Record people several times, cross them over, or randomise them in unequal clusters."""
    if kind == "one":
        return table
    n = len(table)
    if kind == "clusters":
        sizes = rng.lognormal(0, 0.6, N_CLUSTERS)
        person = np.searchsorted(sizes.cumsum() / sizes.sum(), (np.arange(n) + 0.5) / n)
        table = table.assign(person=person, arm=(rng.permutation(N_CLUSTERS) % 2)[person])
        table["y"] = table.eval("untreated + arm * effect")
        table[["y", *features]] += rng.normal(size=(N_CLUSTERS, 1 + len(features)))[person] / 2
        return table
    person = np.repeat(np.arange(n), 2 if kind == "crossover" else rng.integers(1, 4, n))
    table = table.iloc[person].assign(person=person).reset_index(drop=True)
    table[features] += rng.normal(size=(len(table), len(features))) / 3
    if kind == "crossover":
        table["arm"] = (table["arm"] + table.index) % 2
        table["y"] = table.eval("untreated + arm * effect") + rng.normal(size=len(table)) / 2
    return table


def draw_trial(
    settings: dict[str, Any], modifier: float, effect: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, Any], float]:
    """Return the table, the arguments of ``compare``, and the true average effect.

    `modifier` is the SD of a planted effect, and `effect` scales the rest of the effect. The
    table's columns "untreated" and "effect" hold each subject's truth. All treated arms are alike.
    """
    n, n_sites, outliers = settings["subjects"], settings["sites"], settings["outliers"]
    site = rng.choice(n_sites, POPULATION, p=rng.dirichlet(np.full(n_sites, 8)))
    sex, (table, numbers) = rng.integers(2, size=POPULATION), draw_covariates(POPULATION, rng)
    shared = shared_function(settings["shape"], numbers, site, sex, rng)

    def noise(size: Any) -> np.ndarray:
        return rng.standard_t(3, size) / 1.4 if "heavy" in outliers else rng.normal(size=size)

    own, kind = rng.normal(size=POPULATION), settings["outcome"]
    errors, treated = standard(noise(POPULATION)), np.array([[0], [1]])
    if not settings["prognostic"]:
        errors = errors * (1 + effect * rng.choice([0, 0.6]) * treated)
    latent = rng.uniform(0.4, 1.2) * shared + settings["prognostic"] * 0.8 * own + errors
    slope = 0 if settings["constant"] else rng.uniform(0, 0.8)
    latent = latent + effect * treated * (0.4 + slope * shared)
    latent += modifier * own * (treated - 0.5)
    outcomes = observe(kind, latent, rng)
    truth = float(np.diff((outcomes.clip(max=1) if kind == "times" else outcomes).mean(axis=1))[0])
    table = table.assign(site=site, sex=sex)[:n]
    shared, own, site, sex, first = (each[:n] for each in (shared, own, site, sex, numbers[0]))

    width = settings["width"] or rng.choice([8, 40, 200])
    X = rng.normal(size=(n, 4)) @ rng.normal(size=(4, width)) / 3 + 0.7 * noise((n, width))
    mirrors = 1 if settings["mirroring"] == "one feature" else max(width // 2, 1)
    strength = rng.uniform(0.1, 0.5) if settings["mirroring"] == "weak" else rng.uniform(0.7, 2)
    X[:, :mirrors] += strength * shared[:, None]
    X[:, -width // 4 :] += own[:, None]
    if settings["marker"]:
        X[:, -1] = own

    ranks = rng.permutation(n) / n
    arm = {
        "1:1": 1 * (ranks < 1 / 2),
        "2:1": 1 * (ranks < 2 / 3),
        "by site": 1 * (ranks < np.linspace(0.35, 0.65, n_sites)[site]),
        "by stratum": 1 * (ranks < 0.3 + 0.4 * sex),
        "by covariate": 1 * (ranks < expit(first)),
        "three arms": (3 * ranks).astype(int),
        "four arms": (4 * ranks).astype(int),
        "none": np.zeros(n, dtype=int),
    }[settings["allocation"]]
    y = outcomes[arm.clip(max=1), np.arange(n)]
    if outliers == "features and outcome":
        X[0] += rng.uniform(4, 12)
        y[0] += rng.uniform(4, 8) * (kind in ("normal", "skewed", "visits"))
    if outliers == "covariate":  # a true extreme value, in a covariate that nothing follows
        table["laboratory"] = np.r_[30, rng.normal(size=n - 1)]
    covariates = list(table.columns.drop(["site", "sex"]))
    gappy = {"one covariate": [rng.choice(covariates)], "all covariates": covariates}
    for name in gappy.get(settings["gaps"], []):
        table[name] = table[name].mask(rng.random(n) < rng.uniform(0.05, 0.3))
    if settings["gaps"] == "informative":
        table["c0"] = table["c0"].mask(rng.random(n) < expit(first - 1.7))

    # Loss follows what was recorded, with a slope that differs by arm.
    causes = {
        "by covariate": np.where(table["c0"].isna(), 0, first),
        "by stratum": 2 * sex - 1,
        "by features": standard(X[:, -width // 4 :].mean(axis=1)),
    }
    slopes, levels = (rng.uniform(*ends, 3)[arm.clip(max=2)] for ends in [(-1, 1), (-2, -1)])
    risk = slopes * causes.get(settings["loss"], 0) + levels
    risk = np.full(n, -30) if settings["loss"] == "none" else risk
    outcome: Any = "y"
    if kind == "times":
        end = rng.exponential(0.7 * np.exp(-risk))
        table["event"], y = 1 * (y <= end), np.minimum(y, end)
        outcome = TimeToEvent("y", "event", 1)
    else:
        if kind == "visits":  # the covariate that matters most is the baseline, and is not named
            table["y0"], covariates = table.pop("c0").fillna(pd.Series(first)), covariates[1:]
            table["y1"] = 0.6 * y + rng.normal(size=n)
            risk = risk + rng.uniform(-0.7, 0.7) * standard(table["y1"].to_numpy())
            outcome = RepeatedMeasures(["y1", "y"], baseline="y0")
        y = np.where(rng.random(n) < expit(risk), np.nan, y)

    features = pd.DataFrame(X).add_prefix("x")
    table = table.assign(y=y, arm=arm, untreated=outcomes[0, :n], effect=np.diff(outcomes.T)[:n, 0])
    table = dependent_rows(table.join(features), settings["rows"], list(features), rng)
    secondary = [f"secondary{k}" for k in range(settings["secondary"])]
    for name in secondary:
        table[name] = (table["y"] + rng.normal(size=n)).mask(rng.random(n) < 0.2)
    stratified = "by stratum" in settings.values() or settings["shape"] == "three-way"
    arguments = {
        "outcome": [outcome, *secondary] if secondary else outcome,
        "treatment": None if settings["allocation"] == "none" else "arm",
        "person": None if settings["rows"] == "one" else "person",
        "covariates": covariates,
        "confirmed": covariates if settings["allocation"] == "by covariate" else [],
        "feature_sets": {"X": list(features)},
        "strata": ["sex"] if stratified else [],
        "site": "site" if n_sites > 1 else None,
    }
    return table, arguments, truth
