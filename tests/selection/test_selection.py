import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from ressm_features import RESSMFeatures, select_model, simulate_cohort
from ressm_features.plots import plot_criteria
from ressm_features.selection.search import choose

SHORT = {"n_chains": 1, "n_warmup": 15, "n_draws": 15, "check_convergence": False}


@pytest.fixture(scope="module")
def small():
    return simulate_cohort(8, 8, 24, 2, 2, n_groups=1, n_times=200, random_state=0)[0]["eeg"]


@pytest.fixture(scope="module")
def selection(small):
    return select_model(small, [3, 1, 2], [1, 2, 3], random_state=0, **SHORT)


def test_the_true_size_is_recovered(selection, small):
    assert selection.best_params_ == {"n_states": 2, "order": 2}
    table = selection.table
    assert table.loc[table["cDIC"].idxmin(), "n_states"] == 2
    assert table.query("selected")[["n_states", "order"]].to_numpy().tolist() == [[2, 2]]
    direct = RESSMFeatures(2, 2, random_state=0, **SHORT).fit(small)
    assert selection.best_estimator_.posterior_.identical(direct.posterior_)
    assert str(selection).endswith("Selected by held_out: n_states=2, order=2")


def test_held_out_likelihood_is_near_the_processs_entropy(selection):
    floor = -np.log(2 * np.pi * np.e * 0.16) / 2  # if the states were known
    assert floor - 0.2 < selection.table["held_out"].max() < floor


def test_results_follow_neither_the_jobs_nor_the_unit(selection, small):
    scaled = [each.replace(data=each.data / 2**20) for each in small]
    other = select_model(scaled, 2, [1, 2], n_jobs=2, refit=False, random_state=0, **SHORT)
    expected = selection.table.query("n_states == 2 and order < 3")["held_out"] + 20 * np.log(2)
    np.testing.assert_allclose(other.table["held_out"], expected)
    assert not hasattr(other.best_estimator_, "posterior_")


def test_the_ends_never_reach_the_grids_fits(selection, small):
    changed = [each.replace(data=each.data * np.repeat([1, -3], [150, 50])) for each in small]
    other = select_model(changed, 2, 2, refit=False, random_state=0, **SHORT).table.iloc[0]
    usual = selection.table.query("selected").iloc[0]
    assert other["cDIC"] == usual["cDIC"]
    assert other["held_out"] < usual["held_out"] - 1


def test_dics_of_all_the_data_and_a_choice_at_the_edge(small):
    with pytest.warns(UserWarning, match="largest number of states tried, 2"):
        result = select_model(small, [1, 2], 2, criterion="cDIC", held_out=0, dic=True, **SHORT)
    assert "held_out" not in result.table
    assert result.table["cDIC"].iloc[1] == result.best_estimator_.dic_["cDIC"]


def test_the_smallest_model_within_one_standard_error_wins():
    table = pd.DataFrame({"held_out": [-3, -1.1, -1.05, -1], "held_out_se": [1, 0.2, 0.01, 0]})
    assert choose(table, "held_out") == 1


def test_criteria_are_drawn_by_order(selection):
    ax = plot_criteria(selection, "cDIC", ax=Figure().subplots())
    expected = selection.table.query("order == 3")["cDIC"] - selection.table["cDIC"].min()
    np.testing.assert_allclose(ax.containers[2].lines[0].get_xydata()[:, 1], expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_states": []}, "`n_states` is empty"),
        ({"order": [1, 0]}, "`order` must be a whole number"),
        ({"n_states": [2, 24]}, "`n_states=24` must be below the number of channels"),
        ({"criterion": "AIC"}, "criterion must be one of"),
        ({"held_out": 0}, "nothing is held out"),
        ({"held_out": 0.97}, "segments of 6 samples"),
        ({"held_out": 25}, "share from 0"),
    ],
)
def test_a_bad_grid_is_refused_before_any_fit(small, settings, message, monkeypatch):
    monkeypatch.delattr(RESSMFeatures, "fit")
    with pytest.raises(ValueError, match=message):
        select_model(small, **settings)
