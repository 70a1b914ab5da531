import json
from pathlib import Path

import pytest
from helpers import make_dataset, run, t1w

from bsiapp.common.errors import InputError
from bsiapp.dataset.finding import Dataset


def sessions(root, **options):
    visits = Dataset.open(root, **options).visits("sub-01")
    return {visit.session: [scan.name.split("_", 2)[2] for scan in visit.scans] for visit in visits}


def test_runs_are_gathered_and_other_files_ignored(tmp_path):
    names = [t1w("01", 10), t1w("01", 2, "run-1_"), t1w("01", 2, "run-2_"), t1w("01", 2, "ce-gad_"), t1w("010", 3)]
    make_dataset(tmp_path, dict.fromkeys([*names, "sub-01/ses-3/anat/sub-01_ses-3_T2w.nii.gz"]))
    assert list(sessions(tmp_path).items()) == [
        ("ses-2", ["run-1_T1w.nii.gz", "run-2_T1w.nii.gz"]),
        ("ses-10", ["T1w.nii.gz"]),
    ]


def test_visits_are_in_date_order_and_scans_tsv_comes_first(tmp_path):
    files = dict.fromkeys([t1w("01", "a"), t1w("01", "b")])
    files["sub-01/sub-01_sessions.tsv"] = "session_id\tacq_time\nses-a\t1999-01-01\nses-b\t2020-01-01\n"
    files["sub-01/ses-a/sub-01_ses-a_scans.tsv"] = (
        "filename\tacq_time\nanat/sub-01_ses-a_T1w.nii.gz\t2021-01-01T12:00\n"
    )
    files["sub-01/sub-01_scans.tsv"] = "filename\tacq_time\nses-b/anat/sub-01_ses-b_T1w.nii.gz\t2020-01-01\n"
    first, second = Dataset.open(make_dataset(tmp_path, files)).visits("sub-01")
    assert (first.session, second.session, second.time.days - first.time.days) == ("ses-b", "ses-a", 366.5)


def test_several_kinds_of_scan_need_a_filter(tmp_path):
    make_dataset(tmp_path, {t1w("01", session, f"acq-{kind}_"): None for session in (1, 2) for kind in "xy"})
    with pytest.raises(InputError, match=r"acq-x, acq-y.*--bids-filter-file"):
        sessions(tmp_path)
    (tmp_path / "filter.json").write_text(json.dumps({"t1w": {"acquisition": "y"}}))
    assert sessions(tmp_path, filter_file=tmp_path / "filter.json")["ses-1"] == ["acq-y_T1w.nii.gz"]


def test_labels_work_with_and_without_their_prefix(tmp_path):
    make_dataset(tmp_path, {t1w(participant, session): None for participant in ("01", "02") for session in (1, 2, 3)})
    assert Dataset.open(tmp_path).participants(["02", "sub-02"]) == ["sub-02"]
    assert list(sessions(tmp_path, session_labels=["1", "ses-3"])) == ["ses-1", "ses-3"]


def test_an_untidy_dataset(tmp_path):
    root = tmp_path / "données de l'étude [1]"
    files = dict.fromkeys(
        [t1w("01", 1), t1w("01", 1, "run-2_"), t1w("01", 2, "part-mag_"), t1w("01", 2, "part-phase_")]
    )
    files |= {
        "sub-01/anat/sub-01_T1w.nii.gz": None,
        "sub-01/ses-3/dwi/nonsense.json": "{",
        "sub-01/ses-1/anat/._junk": None,
    }
    make_dataset(root, files | {t1w("02", 1): tmp_path / "annex/absent", "task-rest_bold.json": "{"})
    said = []
    visits = Dataset.open(root).visits("sub-01", said.append)
    assert [len(visit.scans) for visit in visits] == [2, 1]
    assert said == [
        "sub-01_T1w.nii.gz is in no session, and is left out",
        "ses-3 has no usable T1w scan, and is left out",
    ]


def test_the_one_kind_that_every_session_has_is_used(tmp_path):
    make_dataset(tmp_path, dict.fromkeys([t1w("01", 1, "rec-norm_"), t1w("01", 1), t1w("01", 2, "rec-norm_")]))
    assert sessions(tmp_path) == {"ses-1": ["rec-norm_T1w.nii.gz"], "ses-2": ["rec-norm_T1w.nii.gz"]}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({t1w("01", n, f"acq-{name}_"): None for n in (1, 2) for name in "ab"}, "several kinds (acq-a, acq-b)"),
        ({t1w("01", n): None for n in range(201)}, "the limit is 200"),
        ({t1w("01", 1): None, t1w("01", 1)[:-3]: None, t1w("01", 2): None}, "both compressed and not"),
        ({t1w("01", n): Path("../annex/absent") for n in (1, 2)}, "is a link to a file that isn't there"),
    ],
)
def test_what_cannot_be_settled_fails_by_name(tmp_path, capsys, files, message):
    assert run(make_dataset(tmp_path / "raw", files), tmp_path / "out", "participant") == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        ({"suffix": ["UNIT1"]}, ["UNIT1"]),
        ({"suffix": ["T1w", "UNIT1"], "run": 2}, ["run-02_T1w"]),
        ({"run": ["1", None], "suffix": "T1w"}, ["T1w", "run-01_T1w"]),
        ({"run": "*", "datatype": "anat"}, ["run-01_T1w", "run-02_T1w"]),
    ],
)
def test_filters_mean_what_they_mean_to_pybids(tmp_path, chosen, expected):
    names = [t1w("01", n).replace("T1w", end) for n in (1, 2) for end in ("T1w", "run-01_T1w", "run-02_T1w", "UNIT1")]
    make_dataset(tmp_path, dict.fromkeys(names) | {"filter.json": json.dumps({"t1w": chosen})})
    assert sessions(tmp_path, filter_file=tmp_path / "filter.json")["ses-1"] == [f"{end}.nii.gz" for end in expected]


@pytest.mark.parametrize(
    ("text", "left"),
    [
        ("sub-01 ses-2", "11 12 31 32"),
        ("01,ses-2,run-2\r\nsub-01_ses-3_run-01_T1w.nii.gz", "11 12 21 32"),
        ("/data/sub-01/ses-1/anat/sub-01_ses-1_run-2_T1w.nii.gz", "11 21 22 31 32"),
        ("sub-01_ses-1_T1w.nii.gz", "11 12 21 22 31 32"),
        ("participant_id;session_id;run;reason\n1;1;1;moved\n1;3;;", "12 21 22"),
        ("participant_id\tfilename\nsub-01\tanat/sub-01_ses-2_run-1_T1w.nii.gz", "11 12 22 31 32"),
        ("sub-01", ""),
    ],
)
def test_a_visit_or_a_run_can_be_excluded(tmp_path, text, left):
    make_dataset(tmp_path, {t1w("01", n, f"run-{r}_"): None for n in (1, 2, 3) for r in (1, 2)} | {"out.txt": text})
    found = sessions(tmp_path, exclude_file=tmp_path / "out.txt")
    assert " ".join(name[4] + scan[4] for name, scans in found.items() for scan in scans) == left
    assert bool(Dataset.open(tmp_path, exclude_file=tmp_path / "out.txt").check_lists()) == (len(left) == 17)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (["UNIT1"], ["UNIT1"], [["UNIT1"], ["UNIT1"]]),
        (["T1w", "UNIT1"], ["T1w", "UNIT1"], [["T1w"], ["T1w"]]),
        (["T1w", "UNIT1"], ["UNIT1"], [["UNIT1"], ["UNIT1"]]),
        (["ce-gad_T1w"], ["T1w", "ce-gad_T1w"], [["ce-gad_T1w"], ["T1w", "ce-gad_T1w"]]),
        (["ce-none_T1w", "ce-gad_T1w"], ["T1w"], [["ce-none_T1w"], ["T1w"]]),
    ],
)
def test_mp2rage_and_enhanced_scans_are_used_where_a_visit_has_no_other(tmp_path, first, second, expected):
    names = [t1w("01", n).replace("T1w", name) for n, own in ((1, first), (2, second)) for name in own]
    found = sessions(make_dataset(tmp_path, dict.fromkeys(names)))
    assert [[name.removesuffix(".nii.gz") for name in own] for own in found.values()] == expected
