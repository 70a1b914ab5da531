"""A study that lives for years, on toy heads."""

import errno
import io
import json
import os
import re
import shlex
import shutil

import nibabel
import numpy as np
import pandas as pd
import pytest
from helpers import make_dataset, read_changes, read_summary, run, t1w
from scipy import ndimage
from toy import toy_scan
from toy_study import ToyStudy, killed, quick_runs

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    with quick_runs():
        study = ToyStudy(tmp_path_factory.mktemp("measured"))
        assert study.measure() == study.group() == 0
        yield study


@pytest.fixture
def study(measured, tmp_path):
    """A copy of a measured study, which being a copy makes no less current."""
    study = ToyStudy(tmp_path / "a folder")
    shutil.copytree(measured.out, study.out, copy_function=shutil.copyfile)
    return study


def statuses(study, capsys, *options):
    capsys.readouterr()
    assert study.measure("--dry-run", *options) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), sep="\t")
    return table.groupby("participant_id").status.first().rename(lambda name: name[4:]).to_dict()


def pooled(study):
    return sorted(name[4:] for name in study.table("rates").participant_id.unique())


def sidecar(name, session):
    return t1w(name, session).replace(".nii.gz", ".json")


def test_a_copy_of_the_folders_is_current_and_gives_the_same_files(study, measured, capsys):
    assert set(statuses(study, capsys).values()) == {"current"}
    assert study.measure() == study.group() == 0
    assert "Up to date already: sub-01, sub-02, sub-03" in capsys.readouterr().out
    assert study.files() == measured.files()


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (lambda study: study.put("02", 2, 7), "sub-02_ses-2_T1w.nii.gz was replaced"),
        (lambda study: study.put("02", 3, 7), "ses-3 is new"),
        (lambda study: make_dataset(study.raw, {t1w("02", 2, "run-2_"): toy_scan(7)}), "run-2_T1w.nii.gz is new"),
        (lambda study: make_dataset(study.raw, {sidecar("02", 1): '{"EchoTime": 1}'}), "the sidecar of sub-02_ses-1"),
        (lambda study: make_dataset(study.raw, {"participants.tsv": "participant_id\tage\n02\t9\n"}), "skull may grow"),
    ],
)
def test_the_stale_are_left_out_until_the_printed_command_is_run(study, capsys, event, cause):
    event(study)
    assert statuses(study, capsys) == {"01": "current", "02": "stale", "03": "current"}
    assert study.group() == 0
    assert pooled(study) == ["01", "03"]
    assert cause in study.left_out()["sub-02"]
    assert "Left out as stale: sub-02" in (study.out / "group.html").read_text()
    command = re.search(r"To measure them again: bsiapp (.*)", capsys.readouterr().err)[1]
    assert run(*shlex.split(command)) == study.group() == 0
    assert pooled(study) == ["01", "02", "03"]
    assert set(study.table("change").method) == {"kn-bsi"}


def test_the_withdrawn_the_failed_and_the_new(study, capsys):
    study.remove("01")
    (study.raw / t1w("02", 2)).write_bytes(b"truncated")
    assert study.measure() == 1
    study.put("04", 1, 7), study.put("04", 2, 8)
    assert statuses(study, capsys) == {"01": "withdrawn", "02": "failed", "03": "current", "04": "new"}
    assert study.group() == 0
    assert pooled(study) == ["03"]
    assert [reason.split(":")[0] for reason in study.left_out().values()][:2] == ["withdrawn", "stale"]
    assert study.left_out()["sub-04"].endswith(
        "--participant-label 04 --methods kn-bsi --regions brain --outputs minimal"
    )
    assert "sub-01" not in (study.out / "group/review_results.js").read_text()
    os.system(re.search(r"To erase their results: (.*)", capsys.readouterr().err)[1])
    assert not list(study.out.rglob("*sub-01*"))

    study.put("02", 2, 4)  # the scan is restored
    assert study.measure("--participant-label", "02") == study.group() == 0
    assert "measuring" not in capsys.readouterr().err
    assert pooled(study) == ["02", "03"]


def test_a_removed_visit_and_nobody_left(study, capsys):
    for name in ("01", "02", "03"):
        study.remove(name, 2)
    before = study.files()
    assert study.group() == 18
    assert "sub-01 (ses-2 is gone)" in capsys.readouterr().err
    assert study.files() == before
    assert study.measure("--participant-label", "01") == 0
    assert "Change needs a second scan" in capsys.readouterr().out
    assert (study.out / "sub-01/earlier/sub-01_desc-atrophy_change.1.tsv").exists()


def test_one_session_at_a_time_is_refused_and_costs_nothing(study, capsys):
    before = study.files()
    for level in (study.measure, study.group):
        assert level("--session-label", 2) == 18
        assert "needs all of a person's sessions in one job" in capsys.readouterr().err
    assert study.files() == before


def test_what_makes_nobody_stale(study, measured):
    make_dataset(study.raw, {sidecar("01", 1): '{"InstitutionName": "A"}', "README": "new"})
    (study.raw / t1w("02", 1)).unlink()
    (study.raw / t1w("02", 1)).symlink_to(study.root / "annex/dropped")
    assert study.measure() == 1  # it asks for the dropped content
    assert study.group() == 0
    assert study.files("group/*.tsv") == measured.files("group/*.tsv")
    for folder in study.raw.glob("sub-*"):  # only participants.tsv is left
        shutil.rmtree(folder)
    assert study.group() == 0
    assert study.files("group/*.tsv") == measured.files("group/*.tsv")


def test_a_selection_is_no_staleness(study, capsys):
    study.put("01", 3, 7)
    assert study.measure("--session-label", 1, 2) == study.group() == 0
    assert "measuring" not in capsys.readouterr().err
    assert pooled(study) == ["01", "02", "03"]


def test_a_changed_mask_of_lesions_is_seen_where_it_lies_in_the_dataset(study):
    scan = toy_scan(1)
    name = "derivatives/lesions/" + t1w("01", 1).replace("T1w", "label-lesion_mask")
    make_dataset(study.raw, {name: nibabel.Nifti1Image(np.zeros(scan.shape, "u1"), scan.affine)})
    assert study.measure("--participant-label", "01", "--lesion-masks", study.raw / "derivatives/lesions") == 0
    assert (study.group(), study.left_out()) == (0, {})
    make_dataset(study.raw, {name: nibabel.Nifti1Image(np.zeros(scan.shape, "i2"), scan.affine)})
    assert study.group() == 0
    assert "--lesion-masks BIDS_DIR/derivatives/lesions" in study.left_out()["sub-01"]


def resaved(seed):
    """The same voxels in other bytes: another header, and another order of axes."""
    return nibabel.Nifti1Image(toy_scan(seed).dataobj, toy_scan(seed + 1).affine).as_reoriented(
        [[1, -1], [0, 1], [2, 1]]
    )


def test_one_person_under_two_labels_fails_both_until_one_is_excluded(study):
    study.put("04", 2, 7)
    make_dataset(study.raw, {t1w("04", 1): resaved(1)})
    assert study.measure("--participant-label", "04") == study.group() == 0
    assert pooled(study) == ["02", "03"]
    for name in ("01", "04"):
        for reason in (study.left_out()[f"sub-{name}"], read_summary(study.out, name).reason.item()):
            assert "sub-01_ses-1_T1w.nii.gz" in reason
            assert "sub-04_ses-1_T1w.nii.gz" in reason
        assert set(read_changes(study.out, name).qc) == {"fail"}
    (study.root / "list.txt").write_text("sub-04")
    assert study.group("--exclude", study.root / "list.txt") == study.measure() == 0
    assert pooled(study) == ["01", "02", "03"]
    assert set(read_changes(study.out, "01").qc) == {"pass"}


def test_one_scan_under_two_visits_fails_their_rows_alone(study):
    study.date("01", [0, 365, 730, 1095])
    study.put("01", 3, 7)
    make_dataset(study.raw, {t1w("01", 4): resaved(7)})
    assert study.measure() == study.group() == 0
    assert read_changes(study.out, "01").query("qc != 'fail'")[["session_from", "session_to"]].to_numpy().tolist() == [
        ["ses-1", "ses-2"]
    ]
    assert study.table("rates").n_visits.tolist() == [2, 2, 2]
    assert "sub-01_ses-3_T1w.nii.gz has the same voxels as sub-01_ses-4_T1w" in study.table("excluded").reason.item()


def test_other_methods_join_the_tables_and_fewer_cost_nothing(study, measured, capsys):
    assert study.measure("--methods", "gbsi", "--participant-label", "01") == 0
    both = read_changes(study.out, "01")
    pd.testing.assert_frame_equal(both[:1], read_changes(measured.out, "01"))
    assert both.method.tolist() == ["kn-bsi", "gbsi"]
    before, _ = study.files("sub-*/**/*"), capsys.readouterr()
    assert study.measure() == 0
    assert study.files("sub-*/**/*") == before
    assert not list(study.out.glob("sub-*/earlier"))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ([], r"because ses-3 is new\. The change of brain from ses-1 to ses-2 by kn-bsi was ([-+.\d]+)%, and is now"),
        (["--methods", "gbsi", "--dof", 6, "--session-label", 1, 2], "with --dof 12.*only they have kn-bsi"),
    ],
)
def test_what_cannot_be_combined_is_kept_and_named(study, measured, capsys, options, said):
    study.put("01", 3, 7)
    assert study.measure("--participant-label", "01", *options) == 0
    for text in (capsys.readouterr().err, (study.out / "sub-01.html").read_text()):
        assert "kept as sub-01/earlier/*.1.*" in text
        for was in re.search(said, text).groups():
            assert float(was) == pytest.approx(read_changes(measured.out, "01").change_percent.item(), abs=1e-3)
    for old, kept in (("sub-01.html", "sub-01.1.html"), ("sub-01/*_change.tsv", "sub-01_desc-atrophy_change.1.tsv")):
        assert [*measured.files(old).values()] == [(study.out / "sub-01/earlier" / kept).read_bytes()]
    assert len(list(study.out.rglob("*_change.tsv"))) == 3  # each participant's, and none that is kept


VISITS = (
    "participant_id,session_id,scan_date,birth_date,name,record_number,dose,arm\n"
    "01,1,2019-03-14,1951-07-22,Testperson,55501234,10,low\n01,2,2021-03-13,1951-07-22,Testperson,55501234,10,low\n"
    "02,1,,,,,20,low\n03,1,,,,,40,high\n"
)


@pytest.mark.parametrize("level", ["measure", "group"])
def test_visits_are_remembered_without_what_identifies(study, capsys, level):
    (path := study.root / "visits.csv").write_text(VISITS)
    assert getattr(study, level)("--visits", path, "--group-column", "arm") == 0
    assert not re.search(b"2019|2021|1951|Testperson|55501234", (study.out / "given.json").read_bytes())
    study.date("01", [0, 365, 1000])
    study.put("01", 3, 7)  # it has no row, and takes its date from the dataset, whose calendar is the same
    assert study.measure() == study.group("--group-column", "arm", "--covariates", "dose") == 0
    assert capsys.readouterr().err.count("Using --visits visits.csv, which the output remembers") == 2
    assert study.table("visits").days[:3].tolist() == [0, 730, 1000]
    assert "At 69," in (study.out / "sub-01.html").read_text()
    remembered = study.files("group/*.tsv")
    assert study.group("--covariates", "record_number") == 2
    assert "Give that table as --visits again" in capsys.readouterr().err
    assert study.group("--visits", path, "--group-column", "arm", "--covariates", "dose") == 0
    assert study.files("group/*.tsv") == remembered

    path.write_text("participant_id,session_id,days\n")
    assert study.group("--visits", path) == study.group() == 0
    assert study.table("visits").days[:3].tolist() == [0, 365, 1000]


def test_exclusions_and_the_order_are_remembered_until_others_are_given(study, capsys):
    for table in study.raw.glob("sub-*/*_sessions.tsv"):
        table.unlink()
    (path := study.root / "list.txt").write_text("sub-02")
    assert study.measure("--exclude", path, "--session-order", 2, 1) == study.group() == 0
    assert "Using --exclude list.txt and --session-order ses-2 ses-1" in capsys.readouterr().err
    assert study.left_out() == {"sub-02": "listed in list.txt"}
    assert set(study.table("change").session_from) == {"ses-2"}
    path.write_text("")
    assert study.group("--exclude", path) == study.group() == 0
    assert study.left_out() == {}


def test_the_dry_runs_status_hides_no_column_of_the_study(study, capsys):
    make_dataset(study.raw, {"participants.tsv": "participant_id\tstatus\n01\tHC\n02\tHC\n03\tMS\n"})
    capsys.readouterr()
    assert study.measure("--dry-run") == 0
    (study.root / "plan.tsv").write_text(capsys.readouterr().out)
    assert study.group("--visits", study.root / "plan.tsv", "--group-column", "status") == 0
    assert study.table("rates").group.tolist() == ["HC", "HC", "MS"]


def test_each_number_that_differs_from_the_cut_is_listed_with_its_cause(study, capsys):
    assert study.group("--cut", "interim") == study.group("--cut", "interim") == 0
    assert study.table("revisions").empty
    frozen, before = study.files("cuts/**/*"), study.table("rates").set_index("participant_id").annual_percent
    study.put("01", 3, 7), study.put("02", 2, 8), study.date("03", [0, 730])
    assert study.measure() == study.group() == 0
    revisions, now = study.table("revisions"), study.table("rates").set_index("participant_id").annual_percent
    rates = revisions.query("table == 'rates.tsv' and column == 'annual_percent'").set_index("participant_id")
    assert rates.cause.tolist() == ["a new visit (ses-3)", "a scan replaced (ses-2)", "a time changed"]
    assert (rates.value_at_cut.to_dict(), rates.value_now.to_dict()) == (before.to_dict(), now.to_dict())
    first_two = revisions.query("session_from == 'ses-1' and session_to == 'ses-2' and column == 'change_ml'")
    assert first_two.participant_id.tolist() == ["sub-01", "sub-02"]
    means = revisions.query("table == 'meanrates.tsv'")
    assert set(means.cause) == {"a new visit (sub-01); a scan replaced (sub-02); a time changed (sub-03)"}
    assert f"{len(revisions)} numbers differ from the cut interim" in capsys.readouterr().err

    assert study.group("--cut", "interim") == 2
    assert study.group("--cut", "a-later-one") == 0
    record = study.out / "sub-01/sub-01_desc-atrophy_record.json"
    saved = json.loads(record.read_text())
    saved["comparisons"][0]["volumes"][0]["ml"][0] += 1
    record.write_text(json.dumps(saved | {"version": "9.9"}))
    study.remove("02")
    assert study.group() == 0
    causes = study.table("revisions").groupby(["cut", "participant_id"]).cause.unique().map(list).to_dict()
    assert causes == {
        ("a-later-one", "sub-01"): [f"another version ({saved['version']} to 9.9)"],
        ("a-later-one", "sub-02"): ["left out as withdrawn"],
    }
    assert study.files("cuts/interim/**/*") == frozen


def of_group(study):
    return study.files("group/**/*") | study.files("[gr]*.html")


@pytest.mark.parametrize(("call", "room"), [("fsync", 3), ("fsync", 12), ("fsync", 26), ("rename", 2), ("rename", 4)])
def test_a_full_disk_leaves_the_groups_files_as_they_were(study, monkeypatch, call, room):
    (study.out / "group/notes.txt").write_text("the user's own")
    before, real, calls = of_group(study), getattr(os, call), iter(range(99))

    def full(*given):
        if next(calls) == room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(*given)

    study.date("01", [0, 730])
    with monkeypatch.context() as patch:
        patch.setattr(os, call, full)
        assert study.group("--cut", "first") == 1
    assert of_group(study) == before
    assert not [*study.out.glob("cuts/*"), *study.out.rglob("*.partial")]
    assert study.group() == 0
    assert of_group(study).keys() == before.keys()
    assert of_group(study) != before


def test_no_face_path_serial_number_or_date_is_written(tmp_path, measured):
    study = ToyStudy(tmp_path / "private place")
    for n, (serial, station) in enumerate([("8675309", "STATIONONE"), ("7654321", "STATIONTWO")], 1):
        fields = {"DeviceSerialNumber": serial, "StationName": station, "AcquisitionDateTime": f"201{n}-05-06T07:08:09"}
        make_dataset(study.raw, {sidecar(name, n): json.dumps(fields) for name in ("01", "02")})
    files = {sidecar("03", 1): "{", t1w("03", 3): b"truncated", t1w("04", 1): b"a", t1w("04", 2): b"b"}
    files["sub-02/sub-02_sessions.tsv"] = "session_id\tacq_time\nses-1\t01/02/2018\nses-2\t3rd of Foo 2017\n"
    make_dataset(
        study.raw, files | {"list.txt": f"participant_id\tfilename\nsub-03\t{study.raw}/sub-03_ses-4_T1w.nii.gz"}
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sys.argv", ["bsiapp", str(study.raw), f"--exclude={study.raw}/list.txt"])
        options = ["--methods", "robust", "kn-bsi", "--outputs", "full", "--exclude", study.raw / "list.txt"]
        assert study.measure(*options) == 1
        assert study.group("--cut", "first") == 0

    texts = {name: each.decode() for name, each in study.files().items() if not name.endswith((".gz", ".jpg", ".jpeg"))}
    secrets = "private place|/tmp/|site-packages/|8675309|7654321|STATION|201[12]-05|2019-03|01/02/2018|Foo 2017"
    found = {
        name: re.findall(secrets, re.sub(r"base64,[^\"]*|[0-9a-f]{64}|\.\d+", "", text)) for name, text in texts.items()
    }
    assert {name: each for name, each in found.items() if each} == {}
    assert "scanner 1 and scanner 2" in texts["sub-01.html"]
    assert "sub-04/ses-1/anat/sub-04_ses-1_T1w.nii.gz can't be read" in texts["group/excluded.tsv"]
    assert json.loads(texts["dataset_description.json"])["DatasetLinks"] == {"raw": "../raw"}

    mask = nibabel.load(next(study.out.glob("sub-01/anat/*_desc-brain_mask.nii.gz")))
    distance = ndimage.distance_transform_edt(mask.get_fdata() == 0)
    images = [*study.out.glob("sub-01/**/*_space-individual_*.nii.gz"), *study.out.glob("sub-01/**/*to-template*.gz")]
    assert len(images) > 10
    for image in map(nibabel.load, images):
        filled = np.argwhere(image.get_fdata().reshape(*image.shape[:3], -1).any(axis=-1))
        voxels = nibabel.affines.apply_affine(np.linalg.inv(mask.affine) @ image.affine, filled)
        reach = ndimage.map_coordinates(distance, voxels.T, order=1, cval=99).max()
        assert (9 if "T1w" in image.get_filename() else 0) <= reach <= 10


def test_a_kill_at_any_step_loses_no_result_and_mixes_none(study, measured):
    study.put("01", 3, 7)
    arguments, old = ["--participant-label", "01"], read_changes(measured.out, "01")
    shutil.copytree(study.out, before := study.root / "before")
    assert study.measure(*arguments) == 0
    new = read_changes(study.out, "01")
    for step in range(0, 500, 7):
        shutil.rmtree(study.out)
        shutil.copytree(before, study.out)
        if not killed(lambda: study.measure(*arguments), step):
            break
        for table in study.out.glob("sub-01/*_change.tsv"):
            assert len(pd.read_csv(table, sep="\t")) == len(
                json.loads(table.with_name("sub-01_desc-qc_metrics.json").read_text())["Pairs"]
            )
        assert study.measure(*arguments) == 0
        pd.testing.assert_frame_equal(read_changes(study.out, "01"), new)
        (kept,) = study.out.glob("sub-01/earlier/*_change.*.[to]*")
        pd.testing.assert_frame_equal(pd.read_csv(kept, sep="\t"), old)
        assert not list(study.out.glob("sub-01/**/*.partial"))
    assert 50 < step < 490
