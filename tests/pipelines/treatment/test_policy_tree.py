import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn import config_context
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from ressm_pipelines.design.matrix import make_features
from ressm_pipelines.treatment.policy import PolicyTree

TARGET = ["outcome", "arm"]


def trial(n, seed, noise=1.0):
    """The drug adds 2 for men above a power of 3e-8, and takes 1 from everyone else."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "age": rng.integers(20, 70, n),
            "power": rng.integers(0, 6, n) * 1e-8 + 0.5e-8,
            "sex": rng.choice(["F", "M"], n),
            "arm": rng.choice(["drug", "placebo"], n),
        }
    )
    table["effect"] = np.where((table.power > 3e-8) & (table.sex == "M"), 2.0, -1.0)
    mean = table.age / 20 + table.effect * (table.arm == "drug")
    return table.assign(outcome=mean + noise * rng.normal(size=n))


def pipeline(**settings):
    features = make_features(covariates=["age", "power", "sex"])
    return make_pipeline(features, PolicyTree(random_state=0, **settings))


def fitted(table, **settings):
    return pipeline(**settings).fit(table, table[TARGET])


@pytest.mark.parametrize("seed", range(3))
def test_beats_both_constant_rules_on_new_subjects(seed):
    pipe, new = fitted(trial(300, seed)), trial(4000, 99)
    gain = new.effect * (pipe.predict(new) == "drug")
    assert gain.mean() > max(0, new.effect.mean()) + 0.25

    values = pipe[-1].evaluate(pipe[:-1].transform(new), new[TARGET])
    truth = (new.age / 20).mean() + np.array([gain.mean(), new.effect.mean(), 0])
    assert list(values.index) == ["tree", "always drug", "always placebo"]
    assert (abs(values.value - truth) < 3 * values.se).all()
    assert (values.gain > 3 * values.gain_se).iloc[1:].all()
    assert pipe.score(new, new[TARGET]) == pytest.approx(values.value["tree"])


def test_rule_and_plot_are_in_names_and_original_units():
    tree = pickle.loads(pickle.dumps(fitted(trial(1500, 0, noise=0))))[-1]
    assert "if power <= 3e-08:" in tree.rule()
    assert "if sex is M:" in tree.rule()
    texts = {text.get_text() for text in tree.plot(Figure().subplots()).texts}
    assert {"power\n≤ 3e-08", "sex is M"} <= texts


@pytest.mark.parametrize("seed", range(5))
def test_the_printed_rule_is_the_rule_applied(seed):
    table = trial(100, seed, noise=5)
    table["age"] = 2 * table.age + 1000
    pipe, new = fitted(table), trial(300, 9)
    new["age"] += 1020 + 50 * (new.index % 2)
    lines = pipe[-1].rule().splitlines()

    def follow(row, at=0):
        words = lines[at].rstrip(":").split()
        if words[0] == "assign":
            return words[1]
        _, name, relation, value = words
        holds = row[name] == value if relation == "is" else row[name] <= float(value)
        otherwise = lines.index(lines[at].split("if")[0] + "else:", at)
        return follow(row, 1 + (at if holds else otherwise))

    assert [follow(row) for row in new.to_dict("records")] == list(pipe.predict(new))


def test_direction_mirrors_the_outcome_with_a_cost():
    table = trial(200, 0)
    mirror = table.assign(outcome=-table.outcome)
    settings = {"cost": 0.4, "control": "placebo"}
    up, down = fitted(table, **settings), fitted(mirror, higher_is_better=False, **settings)
    assert up[-1].rule().endswith("maximises the mean outcome, allowing for the cost of treatment.")
    assert down[-1].rule() == up[-1].rule().replace("maximises", "minimises")
    assert up.score(table, table[TARGET]) == pytest.approx(down.score(mirror, mirror[TARGET]))


@pytest.mark.parametrize("settings", [{"cost": 9, "control": "placebo"}, {"cost": {"drug": 9}}])
def test_a_high_cost_treats_no_one(settings):
    rule = fitted(trial(200, 0), **settings)[-1].rule()
    assert rule.startswith("assign placebo to everyone (n = 200)\n")


@pytest.mark.parametrize("depth", [2, 3])
def test_three_arms_on_arrays(depth):
    rng = np.random.default_rng(0)
    X, arm = rng.uniform(0, 3, (900, 2)), rng.choice([10, 20, 30], 900)
    best = 10 + 10 * X[:, 1].astype(int)
    tree = PolicyTree(depth, random_state=0).fit(X, np.column_stack([arm == best, arm]))
    assert np.mean(tree.predict(X) == best) > 0.95


@pytest.mark.parametrize("routing", [False, True])
def test_can_be_searched_over(routing):
    table = trial(600, 0)
    with config_context(enable_metadata_routing=routing):
        search = GridSearchCV(pipeline(), {"policytree__max_depth": [0, 2]}, cv=2)
        assert search.fit(table, table[TARGET]).best_params_ == {"policytree__max_depth": 2}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cost": 1}, "with `control`"),
        ({"propensity": 0.3}, "with `control`"),
        ({"cost": {"pill": 1}}, "cost must"),
        ({"cost": np.nan, "control": "placebo"}, "cost must"),
        ({"higher_is_better": "no"}, "True or False"),
    ],
)
def test_refuses(settings, message):
    with pytest.raises(ValueError, match=message):
        fitted(trial(40, 0), **settings)


def test_a_wide_matrix_is_screened_and_the_rule_keeps_its_columns():
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(300, 200)), rng.integers(2, size=300)
    benefits = (X[:, 150] > -0.5) & (X[:, 77] > -0.5)
    y = np.column_stack([np.where(benefits, 1, -1) * (arm - 0.5), arm])
    with pytest.warns(UserWarning, match="searches the 10 of 200 features"):
        tree = PolicyTree(max_features=10, random_state=0).fit(X, y)
    assert "x150" in tree.rule()
    assert "x77" in tree.rule()
    assert np.mean(tree.predict(X) == benefits) > 0.95
