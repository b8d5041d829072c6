import dataclasses
import html
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import welch
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import FunctionTransformer

from ressm_features import BandPower, Recording, read_cohort
from ressm_features._utils.messages import Message
from ressm_pipelines import CausalForest, compare, write_report
from ressm_pipelines.display.text import markup
from ressm_pipelines.plots.held_out import calibration_points, mean_roc
from ressm_pipelines.report import tables
from ressm_pipelines.report.comparison import gain_table, report_facts
from ressm_pipelines.study.participants import intake

BAD = "=<script>$\\x{$"
CHANNELS = ["Fz", "Cz", f"{BAD}ch"]
ARMS = [f"{BAD}none", f"{BAD}good", f"{BAD}idle"]
N = 90


def quietly(*args, **kwargs):
    kwargs.setdefault("higher_is_better", True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return compare(*args, n_splits=2, n_repeats=1, n_permutations=199, random_state=0, **kwargs)


def recordings(rng, strength):
    """White noise, with 10 Hz planted in the last channel."""
    data = rng.normal(size=(len(strength), 2, 3, 100))
    data[:, :, 2] += np.exp(strength / 2)[:, None, None] * np.sin(np.arange(100) * np.pi / 5)
    return [Recording(each, 100, CHANNELS) for each in data]


def text_of(section, result):
    """Render a section, with each figure's caption in place of the figure."""
    facts = report_facts(result) | {"figure": lambda *_, caller, **__: caller()}
    return html.unescape(re.sub("<[^>]*>", "", str(markup(f"comparison/{section}.html", **facts))))


@pytest.fixture(scope="module")
def cohort():
    """One arm lowers the symptom the more, the more alpha a subject has. Every name is hostile."""
    rng = np.random.default_rng(0)
    alpha, arm = rng.normal(size=N), np.arange(N) % 3
    symptom = -4 * alpha * (arm == 1) - (arm == 1) + 0.5 * rng.normal(size=N)
    table = {
        f"{BAD}eeg": recordings(rng, alpha),
        "arm": np.array(ARMS)[arm],
        f"{BAD}site": [f"{BAD}{i % 2}" for i in range(N)],
        f"{BAD}age": rng.normal(50, 10, N),
        BAD: np.r_[np.nan, symptom[1:]],
    }
    return pd.DataFrame(table, index=[f"{BAD}s{i}" for i in range(N)])


@pytest.fixture(scope="module")
def trial(cohort):
    return quietly(
        cohort, BAD, "arm", [f"{BAD}age"], {f"_{BAD}": BandPower(["alpha"], log=True)},
        eeg=f"{BAD}eeg", site=f"{BAD}site", control=ARMS[0], higher_is_better=False,
        propensity=dict.fromkeys(ARMS, 1 / 3), forest=CausalForest(n_estimators=8),
    )  # fmt: skip


@pytest.fixture(scope="module")
def prediction():
    """Two outcomes and two EEG columns, of which only `closed` and `ill` are related."""
    rng = np.random.default_rng(1)
    alpha = rng.normal(size=40)
    table = {
        "closed": recordings(rng, alpha),
        "open": recordings(rng, np.zeros(40)),
        "ill": np.where(alpha > 0, "yes", "no"),
        "noise": rng.normal(size=40),
    }
    sets = {"alpha": BandPower(["alpha"], log=True)}
    return quietly(pd.DataFrame(table), ["ill", "noise"], feature_sets=sets, eeg=["closed", "open"])


@pytest.mark.filterwarnings("error:constrained_layout")
def test_hostile_names_stay_text_and_the_sections_keep_their_order(trial, tmp_path):
    page = write_report(trial, tmp_path).read_text(encoding="utf-8")
    assert "<script" not in page
    for name in (f"{BAD}s0", f"{BAD}site: {BAD}1", f"arm {ARMS[2]}", f"at {CHANNELS[2]}"):
        assert html.escape(name) in page
    for path in tmp_path.glob("*.csv"):
        assert not re.search('(^|,)"?=', path.read_text(encoding="utf-8-sig"), re.MULTILINE)
    order = [
        "Main findings", "Participants", "Observed outcomes", "Who benefits", "Prediction of",
        "Leave-one-site-out", "Individual features", "EEG patterns", "Data quality", "Methods",
        "Details",
    ]  # fmt: skip
    places = [page.index(f"<h2>{title}") for title in order]
    assert places == sorted(places)
    assert page.count('class="question"') == 4
    assert set(re.findall(r"<th>(\w+\.csv)</th>", page)) == {p.name for p in tmp_path.glob("*.csv")}


def test_the_pattern_finds_the_planted_channel_frequency_and_arm(trial):
    def own(table):
        return table[(table["question"] == "effect") & (table["arm"] == ARMS[1])]

    peak = own(trial.patterns).nsmallest(1, "correlation").iloc[0]
    assert (peak["band"], peak["channel"]) == ("alpha", CHANNELS[2])
    assert peak["low"] < peak["high"] < -0.8
    peak = own(trial.pattern_spectra).nsmallest(1, "correlation").iloc[0]
    assert abs(peak["frequency"] - 10) <= 1  # the window's main lobe
    assert own(trial.pattern_stability)["similarity"].min() > 0.6


def test_a_single_feature_has_its_own_partial_correlations(cohort):
    def power(cells, channel, low, high):
        spectra = [welch(each.data[:, channel], 100, nperseg=100)[1].mean(0) for each in cells]
        return np.log10(np.array(spectra)[:, low:high].sum(axis=1, keepdims=True))

    cells, age = cohort[f"{BAD}eeg"], cohort[f"{BAD}age"].to_numpy()
    x = power(cells, 2, 8, 13)[:, 0]
    table = pd.DataFrame({"eeg": cells, "age": age + 10 * x, "y": x + age / 100})
    sets = {"one": FunctionTransformer(lambda cells: power(cells, 2, 8, 13))}
    found = quietly(table, "y", covariates=["age"], feature_sets=sets).patterns
    inverse = np.linalg.inv(np.cov([x, power(cells, 0, 13, 30)[:, 0], table["age"]]))
    expected = -inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])
    found = found.set_index(["band", "channel"])["correlation"]
    assert found["beta", "Fz"] == pytest.approx(expected, abs=1e-5)


def test_a_gain_is_positive_when_a_symptom_falls(trial):
    gain = gain_table(trial).query("model == 'effect_ridge'").iloc[0]
    means = trial.summary(references=True)[BAD, "ridge_policy_value"]
    assert gain["mean"] == pytest.approx(means["best single arm"] - means.iloc[0])
    assert gain["low"] < gain["mean"] < gain["high"]
    assert gain["mean"] > 0


def test_the_baseline_is_that_of_the_rows_analysed(trial, cohort):
    ages = cohort[1:].groupby("arm")[f"{BAD}age"].agg(["size", "mean", "std"])
    rows = trial.baseline[trial.baseline["variable"] == f"{BAD}age"]
    np.testing.assert_allclose(
        rows[["n", "mean", "sd"]][1:], ages.loc[[ARMS[0], *sorted(ARMS[1:])]]
    )


def test_only_what_failed_its_test_is_marked_as_description(prediction):
    ill, noise = text_of("patterns", prediction).split("The prediction of noise")
    assert "Description only" not in ill
    assert "Description only" in noise
    assert "Recordings: open" in ill


def test_the_top_has_the_findings_and_every_note(prediction):
    notes = Message("A grave note.", "leak"), Message("A light note.", "new kind")
    result = dataclasses.replace(prediction, duplicates=(("a", "b"),), notes=notes)
    text = text_of("findings", result)
    assert all(line in text for line in [*result.verdict().splitlines(), *notes])
    assert text.index("a and b") < text.index("The analysis of ill") < text.index("A light note.")


@pytest.mark.parametrize("seed", range(4))
def test_the_area_under_the_curve_is_the_mean_of_the_folds(seed):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"observed": np.arange(60) % 2, "fold": np.arange(60) % 3, "repeat": 0})
    rows["ridge"] = (rng.normal(size=60) + rows["observed"]).round(seed) + 5 * rows["fold"]
    areas = [roc_auc_score(own["observed"], own["ridge"]) for _, own in rows.groupby("fold")]
    assert mean_roc(rows, "ridge").mean() == pytest.approx(np.mean(areas), abs=0.006)


def test_tied_probabilities_make_one_point():
    rows = pd.DataFrame({"p": 0.5, "observed": [0] * 10 + [1] * 10})
    np.testing.assert_allclose(calibration_points(rows, "p"), [[0.5], [0.5]])


@pytest.mark.parametrize(
    "cell",
    [lambda x: x, lambda x: x.ravel()[:5].tolist(), lambda x: Recording(x[..., :3], 1)],
    ids=["no rate", "no EEG", "no band"],
)
def test_odd_recordings_cost_only_the_pattern(cell):
    rng = np.random.default_rng(0)
    cells = pd.Series([cell(each) for each in rng.normal(size=(20, 2, 3, 50))], dtype=object)

    def first(cells):
        return np.array(
            [np.ravel(each.data if isinstance(each, Recording) else each)[:2] for each in cells]
        )

    table = pd.DataFrame({"eeg": cells, "y": rng.normal(size=20)})
    result = quietly(table, "y", feature_sets={"own": FunctionTransformer(first)})
    assert "No pattern could be computed for the column eeg" in text_of("patterns", result)


def test_the_flow_accounts_for_every_subject(tmp_path, make_raw, prediction):
    for seed in range(3):
        make_raw(seed=seed, seconds=8).export(tmp_path / f"s{seed}.edf", verbose="error")
    (tmp_path / "s3.edf").write_bytes(b"broken")
    table = pd.DataFrame({"participant_id": [f"s{i}" for i in range(5)], "age": 30})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        cohort = read_cohort(tmp_path, table, on_error="exclude")
    result = dataclasses.replace(
        prediction,
        intake=intake(cohort[:2]),
        outcomes=pd.DataFrame({"n": [1]}, ["y"]),
        exclusions=pd.DataFrame([{"subject": "s1", "outcome": "y", "reason": "missing y"}]),
    )
    page = html.unescape(markup("comparison/participants.html", result=result, tables=tables))
    boxes, lost = (re.findall(f'class="{kind}"> *(.*?)</p>', page) for kind in ("count", "lost"))
    assert [box.split()[0] for box in boxes] == ["4", "4", "2", "1"]
    assert re.fullmatch(r"1 left out \(.*\): s3\. 1 taken out .*no reason.*", lost[1], re.DOTALL)
    assert lost[0].endswith("no such file): s4.")
    assert lost[2] == "1 left out (missing y): s1."
    assert "files" not in intake(pd.concat([cohort, cohort]))
