import dataclasses
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import FunctionTransformer

from ressm_features import BandPower, FilterBankRiemann, Preparation, RESSMFeatures
from ressm_pipelines import CausalForest, compare
from ressm_pipelines.comparison.parameters import parameters_of
from ressm_pipelines.report.comparison import methods, report_facts, settings_toml
from ressm_pipelines.report.page import Page


@pytest.fixture(scope="module")
def cohort():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["<i>x", "y"])
    return table.assign(arm=["drug", "placebo"] * 30)


@pytest.fixture(scope="module")
def prediction(cohort):
    return compare(cohort, "y", None, ["<i>x"], None, 3, 2, random_state=7, n_permutations=99)


def with_sets(result, **sets):
    settings = result.settings | {"feature_sets": dict.fromkeys(sets, "never parsed")}
    settings["eeg"] = ["eeg"]
    described = dataclasses.replace(result, settings=settings, parameters=parameters_of(sets))
    vars(described)["measures"] = result.measures
    return described


def test_only_what_ran_is_described_and_cited(prediction):
    facts = report_facts(prediction, command="echo '<i>'")
    text = Page("").add("comparison/methods.html", **facts).html()
    for phrase in ["60 subjects", "3-fold", "2 times", "99 permutations", "seed was 7", "Lane D"]:
        assert phrase in text
    for phrase in [
        "<i>",
        "EEG",
        "forest",
        "Athey",
        "Guo",
        "Westfall",
        "site",
        "AUC",
        "econml",
        "mne",
    ]:
        assert phrase not in text


def test_a_trial_with_eeg_is_described_with_its_own_settings(cohort):
    result = compare(
        cohort, "y", "arm", ["<i>x"], None, 2, 1, random_state=0, control="placebo",
        propensity=0.5, n_permutations=99, forest=CausalForest(n_estimators=16),
        higher_is_better=True,
    )  # fmt: skip
    sets = {"a": BandPower(log=True), "b": FilterBankRiemann(), "c": RESSMFeatures(n_states=3)}
    facts = Preparation(l_freq=None, reference=None, cleaning="full").to_dict()
    text = " ".join(methods(with_sets(result, **sets), facts))
    for phrase in [
        "the control, placebo", "16 trees", "known, at 0.5", "3 latent states",
        "log relative power", "low-pass filtered at 45 Hz", "the 2 tests",
    ]:  # fmt: skip
        assert phrase in text
    assert "re-referenced" not in text
    cited = set(re.findall(r"\(([^()]+, \d{4})\)", text))
    assert len(cited) > 6
    page = Page("").add("comparison/methods.html", methods=[text], command="")
    assert page.html().count("<li>") == len(cited)


def test_python_records_its_settings(prediction):
    record = tomllib.loads(settings_toml(prediction, None, None))["compare"]
    assert (record["random_state"], record["covariates"]) == (7, ["<i>x"])

    result = with_sets(prediction, ours=BandPower(log=True), own=FunctionTransformer(np.log))
    sets = tomllib.loads(settings_toml(result, None, None))["compare"]["feature_sets"]
    assert (sets["ours"]["log"], sets["ours"]["bands"]) == (True, ["theta", "alpha"])
    assert "cannot express" in sets["own"]["func"]["note"]


def test_a_users_function_is_described_without_its_address(prediction):
    result = with_sets(prediction, own=FunctionTransformer(lambda x: x))
    for written in " ".join(methods(result)), settings_toml(result, {"x": object()}, None):
        assert "FunctionTransformer" in written
        assert "0x" not in written
