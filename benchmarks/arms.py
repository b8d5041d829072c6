"""Trials of three and four arms: the tests' errors, the rules' gain and the intervals' coverage.

The control is twice as large as each other arm, and the arms have different average effects. The
first feature is prognostic. Where a modifier is planted, the second changes the last arm's effect
alone. All is simulated, but for the part "actg175", a real trial of four arms.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ressm_pipelines import (
    CausalForest,
    EffectRidge,
    PolicyTree,
    compare,
    heterogeneity_test,
    modifier_test,
)
from ressm_pipelines.comparison.full_sample import run_tests
from ressm_pipelines.design.targets import best_arms
from ressm_pipelines.evaluation import statistics
from ressm_pipelines.evaluation.held_out import HeldOut, arm_columns
from ressm_pipelines.nuisance import person_folds
from ressm_pipelines.study.study import Roles, read_study

from .common import make_parser, rate_with_error, show

N_SUBJECTS, N_FEATURES = 200, 20
AVERAGES = {3: [0, 0.5, 0.25], 4: [0, 0.5, -0.5, 0.25]}
BASELINE = "age wtkg hemo homo drugs karnof oprior z30 preanti race gender str2 symptom cd40 cd80"


def trial(n_arms: int, size: float, seed: int, n: int = N_SUBJECTS) -> tuple[np.ndarray, ...]:
    """Give the features, the outcome with the arm, and everybody's mean outcome in each arm."""
    rng = np.random.default_rng([seed, n_arms, n])
    X = (rng.normal(size=(n, N_FEATURES)) + rng.normal(size=(n, 1)) / 2) / np.sqrt(1.25)
    arm = np.maximum(rng.permutation(n) % (n_arms + 1) - 1, 0)
    means = X[:, :1] / 2 + AVERAGES[n_arms]
    means[:, -1] += size * X[:, 1]
    return X, np.column_stack([means[np.arange(n), arm] + rng.normal(size=n), arm]), means


def detectable(n_arms: int, seed: int) -> float:
    """Give the effect that compare's test, if it stood alone, says that it would have found."""
    X, y, _ = trial(n_arms, 0, seed)
    table = pd.DataFrame({"y": y[:, 0], "arm": y[:, 1], "eeg": 0})
    study, _ = read_study(table, Roles(["y"], "arm", [], ["eeg"], None, []), None, True)
    tests, _ = run_tests(study, {"X": {"eeg": pd.DataFrame(X)}}, {"X": 1.0}, None, 999, seed)
    return tests["detectable"].iloc[1]


def errors(n_arms: int, count: int) -> dict[str, object]:
    """Count the rejections at 5% under constant effects, and with a modifier."""
    limit = float(np.nanmedian([detectable(n_arms, seed) for seed in range(20)]))
    found: dict[str, object] = {"detectable SD": limit}
    cases = {"constant": 0.0, "constant, uneven noise": 0.0, "SD 1": 1.0, "detectable SD": limit}
    for case, size in cases.items():
        p_values = []
        for seed in range(count // 4 if size else count):
            X, y, means = trial(n_arms, size, seed)
            if "uneven" in case:  # thrice as large in the last arm
                y[:, 0] += 2 * (y[:, 1] == n_arms - 1) * (y[:, 0] - means[:, -1])
            p_values.append([modifier_test(X, y, n_permutations=199, random_state=seed).p_value])
            if case in ("constant", "SD 1"):
                p_values[-1].append(heterogeneity_test(EffectRidge(), X, y, random_state=seed)[-1])
        for test, p in zip(("modifier", "heterogeneity"), np.transpose(p_values), strict=False):
            found[f"{test}_test: {case}"] = rate_with_error(list(p <= 0.05))
    return found


def gains(n_arms: int, count: int) -> dict[str, str]:
    """Give each rule's true gain over the best single arm, with a modifier of SD 1."""
    new, _, means = trial(n_arms, 1.0, 0, 4000)
    values = []
    for seed in range(count // 20):
        X, y, _ = trial(n_arms, 1.0, seed)
        tree = PolicyTree(choose_depth=True, random_state=seed).fit(X, y)
        rules = {
            "best possible": means.argmax(axis=1),
            "EffectRidge": best_arms(EffectRidge().fit(X, y).predict(new)),
            "CausalForest": best_arms(CausalForest(random_state=seed).fit(X, y).predict(new)),
            "PolicyTree": tree.predict(new).astype(int),
        }
        values.append({name: means[range(len(new)), arms].mean() for name, arms in rules.items()})
    table = pd.DataFrame(values) - means.mean(axis=0).max()
    return {name: f"{gain.mean():.2f} ({gain.sem():.2f})" for name, gain in table.items()}


def covered(n_arms: int, size: float, seed: int, new: tuple[np.ndarray, ...]) -> list[bool]:
    """Say whether the intervals hold the ridge rule's value, and its gain over the best arm."""
    (X, y, _), arms, parts, truths = trial(n_arms, size, seed), list(range(n_arms)), [], []
    folds = person_folds(y[:, 1].astype(int), np.arange(len(y)), 5, seed)
    for fold, (train, test) in enumerate(folds):
        model = EffectRidge().fit(X[train], y[train])
        columns = ["reward_control", *arm_columns("reward_treated", arms)]
        part = pd.DataFrame(model.nuisance_.rewards(X[test], *y[test].T), columns=columns)
        part[arm_columns("cate", arms)] = model.predict(X[test])
        part[arm_columns("cost", arms)] = 0.0
        parts.append(part.assign(repeat=0, fold=fold, person=test))
        truths.append(new[2][range(len(new[0])), best_arms(model.predict(new[0]))].mean())
    rows, truth = HeldOut(pd.concat(parts), arms, True), np.mean(truths)
    value = rows.policy_value(rows.rule(rows["cate"])).statistic
    gain = statistics.gain(value, rows.policy_value(1).statistic, n_arms)
    pairs = (value.estimate(), truth), (gain.estimate(), truth - new[2][:, 1].mean())
    return [interval.low <= true <= interval.high for interval, true in pairs]


def coverage(n_arms: int, count: int) -> dict[str, str]:
    """Give the coverage of 95% intervals, without a modifier and with one."""
    found = {}
    for size in (0.0, 1.0):
        new = trial(n_arms, size, 0, 10000)
        value, gain = zip(*(covered(n_arms, size, s, new) for s in range(count // 4)), strict=True)
        found[f"value, SD {size:g}"] = rate_with_error(value)
        found[f"gain, SD {size:g}"] = rate_with_error(gain)
    return found


def actg175(data: Path) -> None:
    """Set compare's effects on the CD4 count at 20 weeks beside plain differences of means."""
    table = pd.read_csv(data / "actg175" / "ACTG175.txt", sep=" ")
    result = compare(table, "cd420", "arms", BASELINE.split(), n_repeats=1, random_state=0,
                     higher_is_better=True,
                     forest=CausalForest(n_estimators=100))  # fmt: skip
    effects = result.effects.set_index("arm")[["average_effect", "se"]]
    for name, values in {"count": table["cd420"], "change": table.eval("cd420 - cd40")}.items():
        by_arm = values.groupby(table["arms"])
        effects[name] = by_arm.mean() - by_arm.mean()[0]
        effects[f"{name} se"] = np.hypot(by_arm.sem(), by_arm.sem()[0])
    show("Each arm against arm 0", effects, 1)
    show("Rules", result.policy_values().set_index("rule")[["mean", "low", "high"]], 1)
    print(result.verdict())


if __name__ == "__main__":
    PARTS = {"errors": errors, "gains": gains, "coverage": coverage}
    parser = make_parser(__doc__)
    parser.add_argument("--studies", type=int, default=400, help="of each null; fewer of the rest")
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=[*PARTS, "actg175"])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in args.parts:
        if part == "actg175":
            actg175(args.data)
        else:
            show(part, pd.DataFrame({f"{n} arms": PARTS[part](n, args.studies) for n in (3, 4)}))
