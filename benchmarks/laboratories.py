"""When a locked predictor gives no answer, at home and in another laboratory.

``answers`` and ``simulated`` draw patients and groups of the training population. ``flags`` plants
faults in real recordings. ``groups`` and ``recalibration`` use the three real cohorts with 19
channels, and ``fourth`` repeats ``groups`` with another cohort. There, each predictor's features
are computed once for every subject, and groups are then drawn from those rows.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ressm_features import BandPower, FullRankFeatures, Recording, read_cohort
from ressm_pipelines import Predictor, fit_predictor
from ressm_pipelines.predictor.comparability import check_comparable
from ressm_pipelines.predictor.model import design_matrix, original_scores
from ressm_pipelines.predictor.recalibration import estimate_update
from ressm_pipelines.predictor.shift import Baseline
from ressm_pipelines.predictor.training import CAP, measures_of, people_by_family

from .common import make_parser, show, with_error

SETS = ("markers", "band-power", "full-rank", "predictive")
SIZES = (2, 3, 5, 10, 30, 100, 300)
N_LOCAL, N_DRAWS = 8, 100


def answers() -> None:
    """Print the share of patients from the training population who get a prediction."""
    rng, rows = np.random.default_rng(0), []
    shapes = {
        "normal": lambda size: rng.normal(20, 5, size),
        "log-normal": lambda size: rng.lognormal(0, rng.uniform(0.5, 1.5, size[1]), size),
        "t with 3 df": lambda size: rng.standard_t(3, size),
        "counts": lambda size: rng.negative_binomial(1, rng.uniform(0.1, 0.7, size[1]), size),
    }
    for shape, draw in shapes.items():
        for _ in range(60):
            n, width = rng.choice([30, 60, 120, 300]), rng.choice([1, 3, 10, 40])
            people = pd.DataFrame(draw((n + 400, width + 3))).add_prefix("x")
            names = list(people)
            people["y"] = people["x0"].rank(pct=True) * 2 + rng.normal(size=len(people))
            predictor = fit_predictor(
                people[:n], "y", None, names[-3:], names[:-3], confirmed=names
            )
            new = people[n:]
            groups = [new[k : k + 1] for k in range(10)]
            for group in [*groups, new[10:13], new[20:30], new[30:70], new[100:]]:
                rows.append(
                    (shape, len(group), predictor.predict(group)["prediction"].notna().mean())
                )
            for size in (4, 8):
                local = predictor.recalibrate(new[:size], confirmed=[*names, "y"])
                for group in (new[20:30], new[30:70], new[100:]):
                    share = local.predict(group)["prediction"].notna().mean()
                    rows.append((f"any, recalibrated on {size}", len(group), share))
    table = pd.DataFrame(rows, columns=["columns", "patients", "answered"])
    print((100 * table.pivot_table("answered", "columns", "patients")).round(1))


def spoiled(recording: Recording, fault: str, rng: np.random.Generator) -> Recording:
    """Plant a fault."""
    data = recording.data.copy()
    if fault == "channels shuffled":
        data = data[:, rng.permutation(recording.n_channels)]
    elif fault == "white noise as strong as the EEG":
        data += rng.normal(0, data.std(), data.shape)
    elif fault == "one channel 5 times too strong":
        data[:, rng.integers(recording.n_channels)] *= 5
    elif fault == "gain 10 times too high":
        data *= 10
    return recording.replace(data=data)


def flags(folder: Path) -> None:
    """Print the share flagged and the share without an answer, in five folds of each cohort."""
    faults = ["none", "channels shuffled", "white noise as strong as the EEG"]
    faults += ["one channel 5 times too strong", "gain 10 times too high"]
    rng, rows = np.random.default_rng(1), []
    for name in ("dementia", "schizophrenia", "arithmetic_rest"):
        cohort = read_cohort(folder / name, table=False, max_segments=15, verbose=False)
        cohort["y"], fold = rng.normal(size=len(cohort)), rng.permutation(len(cohort)) % 5
        for features in (BandPower(), FullRankFeatures()):
            for k in range(5):
                predictor = fit_predictor(cohort[fold != k], "y", features=features)
                for fault in faults:
                    new = cohort[fold == k][: None if fault == "none" else 4]
                    new = new.assign(eeg=[spoiled(each, fault, rng) for each in new["eeg"]])
                    for row in range(len(new)):
                        found = predictor.predict(new.iloc[[row]]).iloc[0]
                        outcome = found["flag"], bool(found["reason"])
                        rows.append((type(features).__name__, fault, *outcome))
    table = pd.DataFrame(rows, columns=["features", "fault", "flag", "no answer"])
    print(table.groupby(["features", "fault"], sort=False).mean().to_string())


def warned(baseline: Baseline, families: dict[str, np.ndarray], rows: Any) -> bool:
    """Say whether `predict` would abstain because these rows differ as a group."""
    group = {name: values[rows] for name, values in families.items()}
    return bool(baseline.test(group, np.ones((len(rows), 1)))["differs"].any())


def random_family(ill: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw correlated features, which differ between the classes in mean and in spread."""
    width, n_factors = int(np.exp(rng.uniform(0, np.log(300)))), rng.integers(1, 6)
    share, heavy = rng.uniform(0, 0.9), rng.random() < 0.5
    factors = rng.standard_t(4 if heavy else 100, (len(ill), n_factors))
    loadings = rng.normal(size=(n_factors, width)) * np.sqrt(share / n_factors)
    values = factors @ loadings + np.sqrt(1 - share) * rng.normal(size=(len(ill), width))
    values *= np.where(ill, rng.uniform(0.7, 1.6), 1)[:, None]
    values += np.outer(ill, rng.uniform(0, 1.5) * rng.normal(size=width))
    shape = rng.choice(["as they are", "skewed", "indicators"], p=[0.6, 0.3, 0.1])
    if shape == "indicators":
        return 1.0 * (values > rng.uniform(0, 1.5, width))
    return np.exp(values / 2) if shape == "skewed" else values


def simulated(n_studies: int) -> None:
    """Print how often a group is warned of, by its size and kind, and by the training size."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(n_studies):
        n, size = int(np.exp(rng.uniform(np.log(30), np.log(301)))), rng.choice(SIZES)
        prevalence = rng.uniform(0.25, 0.75)
        ill = np.r_[np.arange(n) < prevalence * n, rng.random(size) < prevalence]
        ill = np.r_[ill, np.ones(size), np.zeros(size)]
        families = {}
        for name in map(str, range(rng.integers(1, 7))):
            values = random_family(ill, rng)
            scales = values[:n].std(axis=0)
            families[name] = (values - values[:n].mean(axis=0)) / np.where(scales, scales, 1)
        moved = {k: v + rng.choice([-1, 1], v.shape[1]) for k, v in families.items()}
        families, moved = ({k: v.clip(-CAP, CAP) for k, v in f.items()} for f in (families, moved))
        training = {name: values[:n] for name, values in families.items()}
        baseline = Baseline.learn(training, np.ones((n, 1)), ill[:n], binary=True)
        band = "30 to 59" if n < 60 else "60 to 149" if n < 150 else "150 to 300"
        groups = n + np.arange(3 * size).reshape(3, size)
        for kind, own in zip(["mixed", "patients", "controls"], groups, strict=True):
            rows.append((band, size, kind, warned(baseline, families, own)))
        rows.append((band, size, "shifted by 1 SD", warned(baseline, moved, groups[0])))
    table = pd.DataFrame(rows, columns=["training", "size", "group", "warned"])
    for by in ("size", "training"):
        rates = table.groupby([by, "group"])["warned"].agg(with_error)
        show(f"Groups without an answer, by {by}", rates.unstack())


def read_laboratories(data: Path) -> dict[str, pd.DataFrame]:
    """Read a minute of each subject. The outcome is ``ill``, which in the healthy is their sex."""
    options: dict[str, Any] = {"max_segments": 30, "verbose": False}
    dementia = read_cohort(data / "dementia", **options).query("diagnosis != 'FTD'")
    depression = read_cohort(data / "depression", task="closed", **options)
    depression = depression.drop(["sub-36", "sub-45"])  # copies of other subjects
    folder = data / "arithmetic_rest"
    healthy = read_cohort(folder, folder / "subject-info.csv", **options)
    return {
        "dementia": dementia.assign(ill=1 * (dementia["diagnosis"] == "AD")),
        "depression": depression.assign(ill=1 * (depression["diagnosis"] == "depressed")),
        "arithmetic_rest": healthy.assign(ill=1 * (healthy["Gender"] == "F")),
    }


def examined(predictor: Predictor, cohort: pd.DataFrame) -> tuple[dict[str, Any], np.ndarray]:
    """Return the subjects' z-scores by family, and their log odds."""
    cohort, X = design_matrix(predictor, cohort)
    measures = measures_of(predictor.design, cohort)
    families = people_by_family(X, measures, predictor.limits, np.arange(len(X)))
    return families, original_scores(predictor, X)


def groups_of_ten(ill: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    """Draw mixed groups, and groups from one class if it is large enough."""
    for kind, rows in [("mixed", ill >= 0), ("one class", ill == 1), ("one class", ill == 0)]:
        for _ in range(20 if rows.sum() >= 10 else 0):
            yield kind, rng.choice(np.flatnonzero(rows), 10, replace=False)


def read_fourth(data: Path) -> dict[str, pd.DataFrame]:
    """Read a cohort that had no part in designing the test, and another with its 16 channels."""
    fourth = read_cohort(data / "schizophrenia", max_segments=30, verbose=False)
    channels = fourth["eeg"].iloc[0].ch_names
    other = read_cohort(data / "dementia", max_segments=30, channels=channels, verbose=False)
    cohorts = {"schizophrenia": fourth, "dementia": other.query("diagnosis != 'FTD'")}
    return {k: v.assign(ill=1 * (v["diagnosis"] != "control")) for k, v in cohorts.items()}


def groups(laboratories: dict[str, pd.DataFrame], sets: list[str], n_splits: int) -> None:
    """Lock in each laboratory in turn. The first split also meets the other laboratories."""
    for name in sets:
        rng, rows = np.random.default_rng(0), []
        for home, cohort in laboratories.items():
            for split in range(n_splits):
                shuffled = cohort.sample(frac=1, random_state=rng)
                held_out = shuffled.groupby("ill").head(10) if len(cohort) > 50 else shuffled[:10]
                training = cohort.drop(held_out.index)
                predictor = fit_predictor(training, "ill", features=name, random_state=0)
                others = {k: v for k, v in laboratories.items() if k != home and not split}
                for where, new in ({home: held_out} | others).items():
                    families = examined(predictor, new)[0]
                    alone = np.full(len(new), -1)
                    singles = check_comparable(predictor, *design_matrix(predictor, new), alone)
                    kind = "same, one patient" if where == home else "other, one patient"
                    rows += [(home, kind, bool(reason)) for reason in singles.incomparable]
                    for kind, own in groups_of_ten(new["ill"].to_numpy(), rng):
                        kind = f"same, {kind}" if where == home else "other"
                        found = warned(predictor.laboratory.baseline, families, own)
                        rows.append((home, kind, found))
        table = pd.DataFrame(rows, columns=["trained in", "laboratory", "warned"])
        rates = 100 * table.pivot_table("warned", "trained in", "laboratory", margins=True)
        show(
            f"Groups of ten and single patients without an answer, with {name} (%)",
            rates.drop(columns="All"),
            1,
        )


def recalibration(laboratories: dict[str, pd.DataFrame], sets: list[str]) -> None:
    """Lock a predictor of Alzheimer's disease, and recalibrate it on eight local controls."""
    rows = {}
    healthy = {
        "arithmetic_rest": laboratories["arithmetic_rest"],
        "depression": laboratories["depression"].query("ill == 0"),
    }
    for name in sets:
        rng = np.random.default_rng(0)
        predictor = fit_predictor(laboratories["dementia"], "ill", features=name, random_state=0)
        for where, cohort in healthy.items():
            (families, scores), zeros, found = examined(predictor, cohort), np.zeros(N_LOCAL), []
            for _ in range(N_DRAWS):
                local, rest = np.split(rng.permutation(len(cohort)), [N_LOCAL])
                intercept, slope, _ = estimate_update(predictor, scores[local], zeros, zeros)
                own = {family: values[local] for family, values in families.items()}
                moved = predictor.laboratory.baseline.moved_to(own, zeros)
                called_ill = np.mean(intercept + slope * scores[rest] > 0)
                found.append((called_ill, warned(moved, families, rest[:10])))
            called, still = 100 * np.array(found).T
            rows[name, where] = {
                "called ill before": 100 * np.mean(scores > 0),
                "after": called.mean(),
                "90th percentile": np.percentile(called, 90),
                "groups of ten still without an answer": still.mean(),
            }
    show("Healthy people (%)", pd.DataFrame(rows).T, 1)


if __name__ == "__main__":
    studies = {
        "answers": answers,
        "simulated": lambda: simulated(args.studies),
        "flags": lambda: flags(args.data),
        "groups": lambda: groups(read_laboratories(args.data), args.sets, args.splits),
        "fourth": lambda: groups(read_fourth(args.data), args.sets, args.splits),
        "recalibration": lambda: recalibration(read_laboratories(args.data), args.sets),
    }
    parser = make_parser(__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--sets", nargs="+", default=list(SETS), help="the named feature sets")
    parser.add_argument("--splits", type=int, default=2, help="of each real cohort")
    parser.add_argument("--studies", type=int, default=1400, help="the number to simulate")
    args = parser.parse_args()
    studies[args.study]()
