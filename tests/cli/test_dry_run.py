import io

import pandas as pd
import pytest
from helpers import blank, make_dataset, run, t1w

from bsiapp.execution import batch

GROUPS = "participant_id\tgroup\tage\nsub-01\t=AD\t70\nsub-02\tcontrol\t8\n"


@pytest.fixture
def raw(tmp_path):
    sessions = {"01": ["post", "pre"], "02": ["M12", "M00", "M24"], "03": ["1"]}
    files = {t1w(name, each): blank() for name, own in sessions.items() for each in own}
    files |= {t1w("04", n, f"acq-{kind}_"): blank() for n in (1, 2) for kind in "ab"}
    return make_dataset(tmp_path / "raw", files | {t1w("02", "M24"): b"damaged", "participants.tsv": GROUPS})


def plan(capsys, raw, *options):
    assert run(raw, raw.parent / "out", "participant", "--dry-run", *options) == 0
    out, err = capsys.readouterr()
    return pd.read_csv(io.StringIO(out), sep="\t"), out, err


def test_every_visit_has_a_row_and_nothing_is_written(raw, capsys):
    before = sorted(raw.parent.rglob("*"))
    table, _, said = plan(capsys, raw, "--work-dir", raw.parent / "work", "--slurm")
    assert sorted(raw.parent.rglob("*")) == before
    assert list(table) == ["participant_id", "session_id", "days", "time_source", "group", "scans", "note", "status"]
    assert " ".join(table.session_id.str[4:]) == "pre post M00 M12 M24 1 1 2"
    assert table.days.dropna().tolist() == [0, 365.25, 730.5]
    assert table.group[0] == "'=AD"
    assert table.scans[0] == "sub-01_ses-pre_T1w.nii.gz"
    assert table.note.str.contains("can't be read").tolist() == [n == 4 for n in range(8)]
    for words in (
        "3 of 4",
        "no date: sub-01",
        "refused: sub-04",
        "--bids-filter-file",
        "one visit: sub-03",
        "grow: sub-02",
    ):
        assert words in said


def test_its_table_comes_back_from_a_spreadsheet(raw, capsys):
    table, text, _ = plan(capsys, raw)
    (raw.parent / "same.tsv").write_text(text)
    again = plan(capsys, raw, "--visits", raw.parent / "same.tsv")[0]
    pd.testing.assert_series_equal(again.days, table.days)
    assert again.time_source.dropna().str.contains("planned").all()
    table.loc[[0, 1], "days"] = 400.5, 0
    table.to_csv(
        raw.parent / "edited.csv", sep=";", decimal=",", encoding="utf-8-sig", lineterminator="\r\n", index=False
    )
    edited, _, said = plan(capsys, raw, "--visits", raw.parent / "edited.csv")
    assert edited[["session_id", "days"]][:2].to_numpy().tolist() == [["ses-post", 0], ["ses-pre", 400.5]]
    assert "Times contradict the labels: sub-01" in said


@pytest.mark.parametrize("labels", [["01,02"], ["01\r", "sub-02\r"], ["01,", "02"], ["01\r\n02"]])
def test_labels_may_have_commas_and_carriage_returns(raw, capsys, labels):
    assert set(plan(capsys, raw, "--participant_label", *labels)[0].participant_id) == {"sub-01", "sub-02"}


def test_an_empty_label_does_not_select_everyone(raw):
    assert run(raw, raw.parent / "out", "participant", "--dry-run", "--participant-label", "\r") == 2


@pytest.mark.parametrize(
    ("flags", "workers"),
    [([], 2), (["--mem_gb", 6], 2), (["--mem_gb", 4], 1), (["--mem-mb", 4000], 1), (["--mem_mb", "64G"], 2)],
)
def test_the_memory_flags_bound_how_many_run_at_once(raw, monkeypatch, flags, workers):
    threads = []
    monkeypatch.setattr(batch, "available_gigabytes", lambda: 100)
    monkeypatch.setattr(batch.Job, "run_apart", lambda _, count: threads.append(count))
    monkeypatch.setattr("bsiapp.cli.command._prepare_process", lambda *_: None)
    run(raw, raw.parent / "out", "participant", "--participant-label", "01,02", "--n-cpus", 2, *flags)
    assert threads == [2 // workers] * 2
