import shutil

import pytest

from ressm_features import BandPower, MisfitWarning, read_cohort
from ressm_features._utils.messages import warn
from ressm_pipelines.cli.main import main


def test_the_page_alone_fits_nothing_and_names_a_copy(study, monkeypatch):
    monkeypatch.setattr("ressm_features.RESSMFeatures.fit", None)
    first, second = sorted(study.rglob("*.edf"))[:2]
    shutil.copy(first, second)
    page = study.parent / "quality.html"
    assert main(["features", str(study), "--quality", str(page), "--n-jobs", "1"]) == 0
    assert page.read_text(encoding="utf-8").count("It is the same EEG as") == 2


def test_a_misfit_reaches_the_page_and_the_terminal(study, monkeypatch, capsys):
    subject = read_cohort(study).index[1]

    class Warns(BandPower):
        def fit(self, X, y=None):
            text = f"Far: subject {subject} (maps)."
            warn(text, MisfitWarning, kind="misfit", subjects={subject: "maps"})
            return super().fit(X)

    monkeypatch.setattr("ressm_pipelines.cli.model.RESSMFeatures", lambda **_: Warns())
    page, table = study.parent / "quality.html", study.parent / "out.csv"
    assert (
        main(["features", str(study), "--quality", str(page), "-o", str(table), "--n-jobs=1"]) == 0
    )
    assert f"<td>{subject}</td><td>It is a misfit" in page.read_text(encoding="utf-8")
    assert f"subject {subject} (maps)" in capsys.readouterr().err
    assert table.exists()


def test_some_output_is_required(study, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["features", str(study)])
    assert "-o/--output, or --quality" in capsys.readouterr().err
