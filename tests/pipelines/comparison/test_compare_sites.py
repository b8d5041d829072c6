import numpy as np
import pandas as pd
import pytest
from comparison_helpers import CALLS, Values, as_eeg, as_values, make_trial, run
from sklearn.metrics import r2_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline

from ressm_pipelines import BlockRidge, make_features, write_report
from ressm_pipelines.comparison.cross_validation import assign_folds
from ressm_pipelines.study.study import Roles, read_study

QUICK = {"site": "site", "n_permutations": 99}


def make_sites(n=66, seed=0, shift=10):
    cohort, site = make_trial(n, seed), np.arange(n) % 3
    values = as_values(cohort["eeg"]) + shift * site[:, None]
    return cohort.assign(eeg=as_eeg(values, cohort.index), site=10 * site)


@pytest.mark.usefixtures("cached_helpers")
def test_a_site_left_out_is_scored_as_by_a_pipeline_and_resumes(tmp_path):
    cohort = make_sites()
    result = run(cohort, cache=tmp_path, **QUICK)
    design = make_features(Values(), ["age", "sex"], site="site")
    predicted = cross_val_predict(
        make_pipeline(design, BlockRidge()), cohort, cohort["score"],
        groups=cohort["site"], cv=LeaveOneGroupOut(),
    )  # fmt: skip
    by_site = cohort.assign(predicted=predicted).groupby("site")
    own = result.sites.query("features == 'values'")
    assert list(own) == ["features", "outcome", "site", "metric", "value", "n"]
    assert own[["site", "n"]].to_numpy().tolist() == [[0, 22], [10, 22], [20, 22]]
    expected = [r2_score(rows["score"], rows["predicted"]) for _, rows in by_site]
    np.testing.assert_allclose(own["value"], expected)
    assert own["value"].mean() > 0.2

    next(tmp_path.rglob("site1.pickle")).unlink()
    CALLS.clear()
    again = run(cohort, cache=tmp_path, covariates=["Site", "age", "sex"], strata="site", **QUICK)
    fitted = [set(cohort.loc[call[1], "site"]) for call in CALLS if call[0] == "fit"]
    assert fitted == [{0, 20}]  # the missing split
    pd.testing.assert_frame_equal(again.sites, result.sites)
    assert "20 (n = 22)" in write_report(result, tmp_path).read_text()


def test_the_sites_means_change_no_result_of_a_trial():
    first, second = (run(make_sites(shift=s), "score", "arm", **QUICK) for s in (0, 10))
    pd.testing.assert_frame_equal(first.tests, second.tests, rtol=1e-3)
    np.testing.assert_allclose(first.predictions["ridge"], second.predictions["ridge"], atol=1e-6)
    assert set(first.sites["metric"]) == set(first.scores["metric"])
    assert first.sites["value"].notna().all()


def test_an_outcome_that_is_the_site_earns_no_claim():
    cohort = make_sites().assign(ill=lambda table: table["site"] == 20)
    assert '"values" predicts ill beyond the covariates (adjusted p = 0.01)' in (
        run(cohort, "ill", n_permutations=99).verdict()
    )
    with pytest.warns(UserWarning, match="Site 20 has no leave-one-site-out score for 'ill'"):
        result = run(cohort, ["ill"], **QUICK)
    assert result.tests["p_adjusted"].min() == 1
    assert result.differences()["better"].isna().all()
    assert set(result.sites["site"]) == {0, 10}
    assert result.sites["value"].isna().all()


def test_a_person_seen_at_two_sites_never_trains_for_either():
    cohort = make_sites().assign(who=[0, 0, *range(2, 66)])
    CALLS.clear()
    result = run(cohort, person="who", **QUICK)
    assert all(("s0" in rows) == ("s1" in rows) for kind, rows, _ in CALLS if kind == "fit")
    assert set(result.sites["n"]) == {22}


@pytest.mark.parametrize("seed", range(5))
def test_folds_balance_the_sites_and_a_rare_outcome(seed):
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(5), rng.integers(5, 12, 5) if seed else 10)
    table = pd.DataFrame({"site": site, "y": np.diff(site, prepend=-1)})  # one case at each site
    study, _ = read_study(table, Roles(["y"], None, [], [], None, [], site="site"), None, True)
    for folds in assign_folds(study, 5, 3, seed).T:
        assert np.ptp(pd.crosstab(site, folds).to_numpy(), axis=1).max() <= 1
        assert sorted(folds[table["y"] == 1]) == [0, 1, 2, 3, 4]
        assert np.ptp(np.bincount(folds)) <= 3


def test_faulty_sites_are_refused_before_any_fit():
    cohort = make_sites()
    CALLS.clear()
    for site, message in [
        ([None, *cohort["site"][1:]], "'site', is missing for subject s0"),
        ([7, 7, *cohort["site"][2:]], "Each site needs 5 subjects.*7 has 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            run(cohort.assign(site=site), **QUICK)
    with pytest.raises(ValueError, match="no column 'centre'"):
        run(cohort, site="centre")
    assert not CALLS


def test_one_site_or_none_leaves_nothing_to_score():
    cohort = make_trial(30)
    with pytest.warns(UserWarning, match="no other site"):
        assert run(cohort.assign(site="A"), covariates=[], **QUICK).sites.empty
    assert run(cohort, n_permutations=99).sites.shape == (0, 6)
