import pytest

from ressm_features._utils.atomic import RECORD, write_files

pytestmark = pytest.mark.filterwarnings("error")


def test_our_own_file_is_replaced_without_a_backup(tmp_path):
    for text in ("one", "two", "one"):
        write_files({tmp_path / "a.csv": text})
    assert {path.name for path in tmp_path.iterdir()} == {"a.csv", RECORD}
    assert (tmp_path / "a.csv").read_text() == "one"


def test_a_foreign_or_edited_file_is_kept_each_time(tmp_path):
    for number, text in enumerate(["mine", "result, with my notes"], 1):
        (tmp_path / "a.csv").write_text(text)
        with pytest.warns(UserWarning, match=f"a.csv.*backup-{number}"):
            write_files({tmp_path / "a.csv": "result"})
    assert (tmp_path / "backup-1/a.csv").read_text() == "mine"
    assert (tmp_path / "backup-2/a.csv").read_text() == "result, with my notes"
    assert (tmp_path / "a.csv").read_text() == "result"


def test_writing_the_same_content_does_not_make_a_file_ours(tmp_path):
    (plan := tmp_path / "plan.toml").write_text("mine")
    write_files({plan: "mine"})
    with pytest.warns(UserWarning, match="plan.toml"):
        write_files({plan: "other"})
    assert (tmp_path / "backup-1/plan.toml").read_text() == "mine"


def test_nothing_is_replaced_if_the_backup_fails(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("shutil.copy2", full)
    (tmp_path / "a.csv").write_text("mine")
    with pytest.raises(OSError, match="backup-1"):
        write_files({tmp_path / "b.csv": "result", tmp_path / "a.csv": "result"})
    assert (tmp_path / "a.csv").read_text() == "mine"
    assert not (tmp_path / "b.csv").exists()
