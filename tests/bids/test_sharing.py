import subprocess
import sys
from pathlib import Path

import pytest
from helpers import make_dataset, t1w

from bsiapp.bids.sharing import nearby, shareable


@pytest.mark.parametrize(
    ("text", "shared"),
    [
        ("/a/b/sub-01/ses-1/anat/sub-01_T1w.nii is n/a", "sub-01/ses-1/anat/sub-01_T1w.nii is n/a"),
        ("/a/sub-study/visits.tsv: see /c/d/e.txt and/or not", "visits.tsv: see e.txt and/or not"),
        ("{spaced}/visits.tsv has 3 ml/year", "visits.tsv has 3 ml/year"),
        ('File "/usr/lib/a.py", line 3', 'File "a.py", line 3'),
        (
            "[Errno 2] No such file: '/a/b/sub-01/sub-01_ses-2.json'",
            "[Errno 2] No such file: 'sub-01/sub-01_ses-2.json'",
        ),
        ("in acq_time, '01/02/2020', the order isn't 'day'", "in acq_time, '…', the order isn't 'day'"),
        ("</script> can't be 123 or 456, and isn't", "</script> can't be 123 or 456, and isn't"),
        ("rm -rf OUTPUT_DIR/sub-01 derivatives/a/b", "rm -rf OUTPUT_DIR/sub-01 derivatives/a/b"),
    ],
)
def test_messages_lose_their_folders_and_quoted_dates(tmp_path, text, shared):
    (spaced := tmp_path / "My Study/raw data").mkdir(parents=True)
    assert shareable(text.format(spaced=spaced)) == shared


@pytest.mark.parametrize(
    ("target", "start", "way"),
    [
        ("/study/raw", "/study/raw/derivatives/bsiapp", "../.."),
        ("/study/data/raw", "/study/out", "../data/raw"),
        ("/bids", "/out", "../bids"),
        ("/home/someone/raw", "/scratch/out", None),
        ("/home/someone/raw", "/out", None),
    ],
)
def test_a_way_is_given_only_where_it_tells_nothing(target, start, way):
    assert nearby(Path(target), Path(start)) == way


def test_a_jobs_output_is_shareable_only_inside_the_output(tmp_path):
    raw = make_dataset(tmp_path / "raw", {t1w("01", n): b"truncated" for n in (1, 2)})
    (tmp_path / "out/logs").mkdir(parents=True)
    for log, shows_folder in ((tmp_path / "out/logs/slurm-1.out", False), (tmp_path / "elsewhere.out", True)):
        with log.open("w") as file:
            subprocess.run([sys.executable, "-m", "bsiapp", raw, tmp_path / "out", "participant"], stderr=file)
        assert "sub-01_ses-1_T1w.nii.gz can't be read" in log.read_text()
        assert (str(tmp_path) in log.read_text()) == shows_folder
