import html

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from ressm_pipelines import fit_predictor, write_validation_report

pytestmark = pytest.mark.filterwarnings("ignore")


def study(seed, offset=0):
    rng = np.random.default_rng(seed)
    crp, age, noise = rng.normal(size=(3, 60))
    columns = {"<b>crp": crp + offset, "age": 50 + 9 * age, "well": 1.0 * (crp + noise > 0)}
    return pd.DataFrame(columns | {"arm": [0, 1] * 30}).rename(index="s{}".format)


def test_the_report_has_the_flow_the_curves_the_differences_and_the_warnings(tmp_path):
    predictor = fit_predictor(study(0), "well", "arm", ["age"], ["<b>crp"], higher_is_better=True)
    new = study(1, offset=3)
    new.loc["s7", "well"] = None
    source = write_validation_report(predictor, new, tmp_path).read_text(encoding="utf-8")
    kept = new.dropna()
    auc = roc_auc_score(
        kept["well"], predictor.outcome_model.decision_function(predictor.design.transform(kept))
    )
    for text in [
        f"In 59 people, the predictions of well had an AUC of {auc:.2f}",
        "(missing well): s7",
        "these 59 subjects differ from the training cohort",
        "<b>crp has a mean of",
        "gain over 1",
    ]:
        assert text in html.unescape(source)
    assert {path.stem for path in tmp_path.glob("figures/*.svg")} == {"calibration", "differences"}
    assert pd.read_csv(tmp_path / "scores.csv")["value"][0] == pytest.approx(auc)
    assert "<b>" not in source + predictor._repr_html_()
    assert "&lt;b&gt;crp" in predictor._repr_html_()
