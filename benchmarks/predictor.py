"""The error rates of a locked predictor: ``python benchmarks/predictor.py STUDY``.

``answers`` simulates patients from the training population, and ``rules`` simulates trials with and
without a modifier. ``moved`` recalibrates a rule for a shifted assay.
``coverage`` simulates outside studies of a fixed predictor.
``flags DATA`` holds out real subjects
of the cohorts ``dementia``, ``schizophrenia`` and ``arithmetic_rest`` in the folder DATA, and
plants faults in them. ``speed DATA`` times ``ressm predict`` in a new process.
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ressm_features import BandPower, FullRankFeatures, Recording, read_cohort
from ressm_pipelines import fit_predictor
from ressm_pipelines.evaluation.external import Trial, outcome_metrics, trial_metrics

N_STUDIES = 500


def outside_study(n: int, binary: bool, signal: float, rng: np.random.Generator) -> dict[str, Any]:
    """Score fixed predictions that are right, noisy and shifted, or with no `signal` useless."""
    x, modifier, noise = rng.normal(size=(3, n))
    arm = rng.permutation(n) % 2
    linear = 0.3 + signal * (x + (arm - 0.5) * (0.5 + modifier))
    guess, effect = 0.8 * x + 0.3 * noise, (0.4 + 0.8 * modifier) * (0.2 if binary else 1)
    observed = 1.0 * (rng.random(n) < expit(linear)) if binary else linear + rng.normal(size=n)
    predicted, persons = expit(guess) if binary else guess, np.arange(n)
    effects = np.column_stack([0 * effect, effect])
    trial = Trial(["control", "drug"], arm, effects, np.ones(n, int), 1 * (effect > 0), 1, 0.0)
    found = outcome_metrics(observed, predicted, persons, binary, [0.5], 0.95)
    return found | trial_metrics(observed, predicted, persons, trial, 0.95)


def coverage() -> None:
    """Print how often the 95% intervals hold the value of a study of 300,000."""
    rng, table = np.random.default_rng(0), {}
    for binary in (False, True):
        for signal in (0, 1):
            truth = outside_study(300_000, binary, signal, rng)
            for n in (40, 150):
                studies = [outside_study(n, binary, signal, rng) for _ in range(N_STUDIES)]
                table["binary" if binary else "numeric", signal, n] = {
                    name: np.mean([s[name][1] <= value <= s[name][2] for s in studies])
                    for name, (value, _, _) in truth.items()
                }
    print((100 * pd.DataFrame(table)).round(1).to_string())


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


def rules() -> None:
    """Print how often a rule is personalised, by what modifies the effect in a trial of 120."""
    rng, rows, names = np.random.default_rng(0), [], [f"x{k}" for k in range(10)]
    for modifier, n_trials in [("none", 400), ("x0", 50), ("age", 50), ("stage", 50)]:
        for seed in range(n_trials):
            trial = pd.DataFrame(rng.normal(size=(120, 11)), columns=[*names, "age"])
            trial["stage"] = np.repeat([-1, 1], 60)
            share = rng.choice([0.5, 0.75])  # of the second stratum; the first has the rest
            trial["arm"] = 1 * (np.arange(120) % 60 < 60 * np.repeat([1 - share, share], 60))
            effect = 0.5 + (0 if modifier == "none" else 0.8 * trial[modifier])
            prognosis = 0.5 * trial[["x1", "age", "stage"]].sum(axis=1)
            trial["y"] = prognosis + trial["arm"] * effect + rng.normal(size=120)
            settings = {"strata": "stage", "higher_is_better": True, "random_state": seed}
            predictor = fit_predictor(trial, "y", "arm", ["age"], names, **settings)
            rows.append((modifier, predictor.personalised))
    table = pd.DataFrame(rows, columns=["modifier", "personalised"])
    print(table.groupby("modifier")["personalised"].agg(["size", "mean", "sem"]))


def moved() -> None:
    """Print the coverage of the effects' 95% intervals after recalibration on a shifted assay."""
    rng, rows, names = np.random.default_rng(0), [], ["x0", "x1", "x2"]
    for seed in range(200):
        people = pd.DataFrame(rng.normal(size=(240, 3)), columns=names).assign(arm=[0, 1] * 120)
        people["effect"] = 0.5 + people["x0"]
        people["y"] = people.eval("x1 + arm * effect") + rng.normal(size=240)
        settings = {"features": names, "higher_is_better": True, "random_state": seed}
        predictor = fit_predictor(people[:120], "y", "arm", **settings)
        other = people[120:].eval("x0 = x0 + 1.5")
        for size in (4, 8, 20):
            found = predictor.recalibrate(other[:size]).predict(other[20:]).dropna()
            truth = other["effect"][found.index]
            rows.append((size, truth.between(found["effect_low"], found["effect_high"]).mean()))
    table = pd.DataFrame(rows, columns=["local subjects", "coverage"])
    print(table.groupby("local subjects")["coverage"].agg(["count", "mean", "sem"]))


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


def speed(folder: Path) -> None:
    """Print the time that a new process takes to score one file with the default features."""
    study = folder / "dementia"
    cohort = read_cohort(study, max_segments=60, verbose=False)[::4]
    with tempfile.TemporaryDirectory() as scratch:
        fit_predictor(cohort.assign(y=np.arange(len(cohort)) % 2), "y").save(f"{scratch}/p.nc")
        command = ["predict", f"{scratch}/p.nc", str(sorted(study.rglob("*.edf"))[1])]
        command += ["-o", f"{scratch}/out.csv"]
        code = "import sys; from ressm_pipelines.cli.main import main; sys.exit(main())"
        start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([sys.executable, "-c", code, *command], check=True)
        cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])
        size = Path(f"{scratch}/p.nc").stat().st_size / 1e6
        print(f"{cpu:.1f} s of CPU, {time.perf_counter() - start:.1f} s in all, {size:.1f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies: dict[str, Any] = {"coverage": coverage, "flags": flags, "speed": speed}
    studies |= {"answers": answers, "rules": rules, "moved": moved}
    studies[sys.argv[1]](*map(Path, sys.argv[2:]))
