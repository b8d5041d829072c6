from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ressm_features import read_cohort
from ressm_pipelines import load_predictor
from ressm_pipelines.cli.main import main


def ressm(text):
    return main([*text.split(), "-q", "--n-jobs", "1"])


def test_lock_predict_and_validate(tmp_path, make_raw, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    for start, folder in [(0, Path("study")), (50, Path("other"))]:
        folder.mkdir()
        table = pd.DataFrame(
            {"participant_id": [f"sub-{k}" for k in range(8)], "age": rng.integers(20, 60, 8)}
        ).assign(dose=[1, 1, 2, 2] * 2, arm=["drug", "placebo"] * 4, y=rng.normal(size=8))
        table.to_csv(folder / "participants.tsv", sep="\t", index=False)
        for k in range(8):
            make_raw(seed=start + k, seconds=10).export(folder / f"sub-{k}.edf", verbose="error")
    make_raw(names=["Fz", "Cz", "Pz", "T7"]).export("cap.edf", verbose="error")
    roles = "--outcome y --treatment arm --control placebo --covariates age,dose --categorical dose"
    assert (
        ressm(f"lock study {roles} --higher-is-better y --feature-set log-power --l-freq 2 -o p.nc")
        == 0
    )

    predictor = load_predictor("p.nc")
    assert predictor.preparation_.l_freq == 2
    other = read_cohort("other", preparation=predictor.preparation_)
    expected = predictor.predict(other)["prediction"]
    with pytest.raises(ValueError, match=r"l_freq=.* instead of 2"):
        predictor.predict(read_cohort("other"))
    for source, rows in [
        ("other", slice(None)),
        (f"other/sub-2.edf --set Age={table['age'][2]} --set dose=2", slice(2, 3)),
        ("other/sub-2.edf --table other/participants.tsv", slice(2, 3)),
    ]:
        assert ressm(f"predict p.nc {source} -o out.csv") == 0
        np.testing.assert_allclose(pd.read_csv("out.csv")["prediction"], expected[rows])
    assert ressm("validate p.nc other -o out.csv") == 0
    np.testing.assert_allclose(pd.read_csv("out.csv")["high"], predictor.validate(other)["high"])
    assert "External validation" in Path("out-report/report.html").read_text(encoding="utf-8")
    assert ressm("recalibrate p.nc other -o local.nc") == 0
    updated = load_predictor("local.nc").recalibration
    assert updated.intercept == pytest.approx(predictor.recalibrate(other).recalibration.intercept)

    for command, text in [
        ("validate local.nc other", "was recalibrated on"),
        ("predict p.nc cap.edf --set dose=1 --set age=30", "--missing-channels interpolate"),
        ("validate p.nc study", "was trained on"),
        ("validate p.nc other --outcome z", "no column z"),
        ("predict p.nc other --l-freq 1", "fixes the preparation"),
        ("predict p.nc other/sub-2.edf --set dose=1", "--set age=VALUE"),
        ("predict p.nc other/sub-2.edf --set dose=3 --set age=", "level '3'"),
        ("predict p.nc cap.edf --set dose=1 --set age=30", "Oz"),
        ("predict out.csv other", "not a saved RESSM predictor"),
        ("lock study --outcome y --feature-set riemann --order 3", "--order has no use"),
    ]:
        capsys.readouterr()
        assert ressm(f"{command} -o none.csv") == 1
        assert text in capsys.readouterr().err
        assert not Path("none.csv").exists()


def test_a_table_alone_with_a_time_to_an_event(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"crp": rng.normal(size=80), "died": rng.integers(2, size=80)})
    table = table.assign(days=rng.exponential(50, 80)).rename(index="s{}".format)
    table[:40].to_csv("train.csv", index_label="id")
    table[40:].rename(columns={"died": "dead"}).to_csv("new.csv", index_label="id")
    outcome = "--outcome days --event died --horizon 40"
    assert ressm(f"lock --table train.csv {outcome} --columns crp -o p.nc") == 0
    predictor = load_predictor("p.nc")
    expected = predictor.predict(table[40:])["prediction"]
    for source, rows in [("--table new.csv", 40), (f"--set crp={table['crp']['s40']}", 1)]:
        assert ressm(f"predict p.nc {source} -o out.csv") == 0
        np.testing.assert_allclose(pd.read_csv("out.csv")["prediction"], expected[:rows])
    for option, answered in [("", False), ("--confirmed crp", True)]:
        assert ressm(f"predict p.nc --set crp=999 {option} -o out.csv") == 0
        assert pd.read_csv("out.csv")["prediction"].notna().item() == answered
    assert ressm("validate p.nc --table new.csv --event dead -o out.csv") == 0
    with pytest.warns(UserWarning, match="without EEG"):
        expected = predictor.validate(table[40:])["value"]
    np.testing.assert_allclose(pd.read_csv("out.csv")["value"], expected)
    for command, text in [
        ("validate p.nc --table new.csv", "no column died"),
        ("validate p.nc --table new.csv --baseline w0", "--baseline has no use"),
        ("predict p.nc new.csv", "give it as --table"),
    ]:
        capsys.readouterr()
        assert ressm(f"{command} -o none.csv") == 1
        assert text in capsys.readouterr().err
