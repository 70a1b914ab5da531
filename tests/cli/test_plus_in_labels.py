"""BIDS 1.10.1 allows + in a label."""

import re
import shlex
from urllib.parse import unquote

import pytest
from helpers import blank, make_dataset, run, t1w
from toy import toy_scan
from toy_study import ToyStudy, quick_runs

from bsiapp.images.reading.segmenters import segmentations_for
from bsiapp.platforms.brainlife.inputs import label

SESSIONS = ("pre+1", "post+1")


@pytest.mark.slow
def test_both_levels(tmp_path):
    study = ToyStudy(tmp_path)
    study.remove("03")
    files = {t1w("a+b", name, "acq-x+y_"): toy_scan(seed) for seed, name in enumerate(SESSIONS, 5)}
    files["sub-a+b/sub-a+b_sessions.tsv"] = "session_id\tdays\nses-pre+1\t0\nses-post+1\t730.5\n"
    files["participants.tsv"] = "participant_id\tgroup\nsub-01\tcontrol\nsub-02\tcontrol\nsub-a+b\tpatient\n"
    make_dataset(study.raw, files)
    with quick_runs():
        assert study.measure("--participant-label", "a+b", "--session-label", *SESSIONS) == 0
        assert study.measure() == 0
        assert study.group() == 0
    row = study.table("change").set_index("participant_id").loc["sub-a+b"]
    assert (row.session_from, row.session_to, row.interval_years) == ("ses-pre+1", "ses-post+1", 2)
    for page in ("group.html", "group/review_results.js"):
        links = {unquote(each) for each in re.findall(r'"\./(sub-a[^"]+)"', (study.out / page).read_text())}
        assert links
        assert all((study.out / each).exists() for each in links)


def test_slurms_script(tmp_path, capsys):
    raw = make_dataset(tmp_path / "raw", {t1w("a+b", name): blank() for name in SESSIONS})
    assert run(raw, tmp_path / "out", "participant", "--slurm-print", "--session-order", *SESSIONS) == 0
    assert shlex.split(re.search(r"participants=\((.*)\)", capsys.readouterr().out)[1]) == ["sub-a+b"]


def test_another_tools_folders(tmp_path):
    names = [f"sub-{who}_ses-{when}/mri/aseg.mgz" for who in ("a+b", "a") for when in SESSIONS]
    chosen = segmentations_for(make_dataset(tmp_path, dict.fromkeys(names)), "sub-a+b", [f"ses-{n}" for n in SESSIONS])
    assert [own.files for (own,) in chosen.values()] == [(tmp_path / name,) for name in names[:2]]


def test_brainlifes_labels():
    assert [label(text) for text in ("sub-a+b", "pre +1")] == ["a+b", "pre+1"]
