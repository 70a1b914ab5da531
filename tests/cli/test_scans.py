"""`--scans`, on toy heads."""

import gzip
import json
import shutil
import sys

import nibabel
import numpy as np
import pandas as pd
import pytest
from dicom import PATIENT, write_series
from helpers import make_dataset, read_changes, read_summary, run, t1w, without_figures
from toy import toy_scan
from toy_study import OPTIONS, quick_runs

import bsiapp
from bsiapp.bids.conversion import converted
from bsiapp.common.errors import InputError
from bsiapp.study.tables.scan_list import read_list

SECRETS = ["Zyxwer", "Quenby", PATIENT["PatientID"], "1958-03", "19580317", "Vorpal", "66012345", "2020-03", "20200301"]


@pytest.fixture(autouse=True)
def quick(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with quick_runs():
        yield


def whole_numbers(seed):
    scan = toy_scan(seed)
    return nibabel.Nifti1Image(np.rint(scan.get_fdata() * 1000 / scan.get_fdata().max()).astype("i2"), scan.affine)


def nifti(folder, *seeds):
    for seed in seeds:
        whole_numbers(seed).to_filename(folder / f"{seed}.nii.gz")
    return [f"{seed}.nii.gz" for seed in seeds]


def dicom(folder, **later):
    write_series(folder / "Zyxwer first", whole_numbers(1), "20200301")
    write_series(folder / "Zyxwer later", whole_numbers(2), "20210301", **later)
    return ["Zyxwer first", shutil.make_archive("Zyxwer_Quenby", "zip", folder / "Zyxwer later")]


def leaks(output):
    for path in (path for path in output.rglob("*") if path.is_file()):
        content = gzip.decompress(path.read_bytes())[:400] if path.suffix == ".gz" else path.read_bytes()
        yield from ((path.name, each) for each in SECRETS if each.encode() in content)


def test_files_dicom_and_python_give_the_numbers_of_bids(tmp_path, capsys, monkeypatch):
    archives = dicom(tmp_path)
    files = {t1w("01", n): nibabel.load(converted(tmp_path / archives[n - 1], tmp_path / str(n)).file) for n in (1, 2)}
    make_dataset(tmp_path / "raw", files | {"sub-01/sub-01_sessions.tsv": "session_id\tdays\nses-1\t0\nses-2\t365\n"})
    assert run("raw", "bids", "participant", *OPTIONS) == 0
    assert run("--scans", *(f"raw/{name}" for name in files), "--days", 0, 365, "--output", "files", *OPTIONS) == 0
    pd.testing.assert_frame_equal(read_changes(tmp_path / "files", "01"), read_changes(tmp_path / "bids", "01"))
    pd.testing.assert_frame_equal(
        read_summary(tmp_path / "files", "01"), wanted := read_summary(tmp_path / "bids", "01")
    )
    assert "No age is known. Give it with --age" in (tmp_path / "files/sub-01.html").read_text()

    command = ["--scans", *archives, "--output", "Zyxwer", *OPTIONS]
    monkeypatch.setattr(sys, "argv", ["bsiapp", *command])
    capsys.readouterr()
    assert run(*command) == 0
    said = capsys.readouterr()
    assert "The brain " in said.out
    assert "series 3 “t1_mprage_sag”" in said.err
    assert "At 62, a healthy brain" in (tmp_path / "Zyxwer/sub-01.html").read_text()
    assert not [*leaks(tmp_path / "Zyxwer")]
    in_python = bsiapp.measure_change(command[1:3], regions="brain", methods="kn-bsi").summary.set_index("region")
    for found in (read_summary(tmp_path / "Zyxwer", "01"), in_python):
        for column in ("annual_percent", "interval_years", "normalised_ml"):
            assert found[column]["brain"] == pytest.approx(wanted[column]["brain"], abs=1e-6)
    assert run(*command) == 0
    assert "Up to date already" in capsys.readouterr().out


def test_the_headers_must_agree_with_the_command(tmp_path, capsys):
    scans = dicom(tmp_path, PatientID="another")
    assert run("--scans", *scans, "--output", "out") == 2
    assert "different patients" in capsys.readouterr().err
    assert run("--scans", *scans[::-1], "--output", "out", "--same-person", "--days", 0, 365) == 2
    assert "365 days later" in capsys.readouterr().err
    assert run("--scans", *scans, "--output", "Zyxwer first/out", "--same-person") == 2
    assert not [*tmp_path.rglob("out")]
    assert run("--scans", *scans, "--output", "out", "--same-person", "--days", 0, 730, "--dry-run") == 0
    said = capsys.readouterr()
    assert "ses-2\t730\tdays in the command line" in said.out
    assert "the headers put 365 days" in said.err


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        ("--scans 1.nii.gz 2.nii.gz", 2, "needs --output"),
        ("--scans 1.nii.gz 2.nii.gz --output out --days 365", 2, "2 scans and 1 --days"),
        ("--scans 1.nii.gz 2.nii.gz --output out --days 365 0", 2, "runs backwards"),
        ("--scans 1.nii.gz ./1.nii.gz --output out", 2, "given twice"),
        ("--scans 1.nii.gz 3.nii.gz --output out", 1, "3.nii.gz” doesn't exist"),
        ("--scans 1.nii.gz --output out --participant-label a b", 2, "one label"),
        ("raw out participant --days 0 365", 2, "--days goes with --scans"),
        ("out group", 2, "wasn't made by --scans"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(tmp_path, capsys, arguments, status, said):
    nifti(tmp_path, 1, 2)
    assert run(*arguments.split()) == status
    assert said in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_later_error_names_the_users_file_on_the_terminal_alone(tmp_path, capsys):
    scans = nifti(tmp_path, 1, 2)
    (tmp_path / "Zyxwer.nii.gz").write_bytes((tmp_path / scans[1]).read_bytes()[:9000])
    assert run("--scans", scans[0], "Zyxwer.nii.gz", "--output", "out", *OPTIONS) == 1
    assert f"failed: “{tmp_path}/Zyxwer.nii.gz” can't be read" in capsys.readouterr().err
    assert not [*leaks(tmp_path / "out")]


def test_one_scan_gives_the_volumes_that_it_has_beside_a_second(tmp_path, capsys):
    scans = nifti(tmp_path, 1, 2)
    assert run("--scans", scans[0], "--output", "out", *OPTIONS) == 0
    one = read_summary(tmp_path / "out", "01")
    assert "Change needs a second scan" in capsys.readouterr().out
    assert "Change needs a second scan" in (tmp_path / "out/sub-01.html").read_text()
    assert one.change_percent.isna().all()
    assert read_changes(tmp_path / "out", "01").empty
    # The toy is the reference head at half its size.
    assert one.normalised_ml["brain"] == pytest.approx(8 * one.volume_ml["brain"])
    assert run("--scans", *scans, "--output", "out", "--days", 0, 7, "--age", 60, *OPTIONS) == 0
    columns = ["volume_ml", "normalised_ml", "intracranial_ml", "brain_fraction"]
    pd.testing.assert_frame_equal(read_summary(tmp_path / "out", "01")[columns], one[columns])
    assert "The interval is too short" in (tmp_path / "out/sub-01.html").read_text()


def test_a_dataset_without_sessions_gives_volumes(tmp_path):
    make_dataset(tmp_path / "raw", {f"sub-01/anat/sub-01_run-{n}_T1w.nii.gz": toy_scan(n) for n in (1, 2)})
    assert run("raw", "out", "participant", "--regions", "brain") == 0
    assert read_summary(tmp_path / "out", "01").normalised_ml["brain"] > 0
    assert (tmp_path / "out/sub-01/anat/sub-01_space-individual_label-brain_probseg.nii.gz").exists()
    assert not [*tmp_path.rglob("*sub-01_sub-01*")]


def test_a_study_from_a_table(tmp_path, capsys, monkeypatch):
    without_figures(monkeypatch)
    nifti(tmp_path, 3, 4, 5, 6, 7)
    first, later = dicom(tmp_path)
    rows = ["MS_1;4.nii.gz;01.03.2021;drug;40", "MS_1;3.nii.gz;14.03.2020;drug;39", f"2;{later};;drug;50"]
    rows += [f"2;{first};;drug;49", "3;5.nii.gz;14.03.2020;placebo;60", "3;6.nii.gz;14.03.2022;placebo;62"]
    rows += ["4;7.nii.gz;14.03.2020;placebo;70", "5;Zyxwer.zip;14.03.2020;placebo;70"]
    (table := tmp_path / "study.csv").write_text("\n".join(["Participant;File;Date;Group;Age", *rows]))
    command = ["--scans", table, "--output", "out", *OPTIONS]
    assert run(*command) == 1
    assert "Zyxwer.zip” doesn't exist" in capsys.readouterr().err
    assert run(*command, "--participant-label", "MS_1", "sub-4") == 0
    assert "Up to date already: sub-4, sub-MS1" in capsys.readouterr().out

    def group(*arguments):
        assert run(*arguments) == 0
        return {path.stem: pd.read_csv(path, sep="\t") for path in tmp_path.glob("out/group/*.tsv")}

    checked, bare = group(*command[:4], "group"), group("out", "group")
    for tables in (checked, bare):
        last = tables["visits"].groupby("participant_id").last()
        assert last.days.dropna().to_dict() == {"sub-2": 365, "sub-3": 730, "sub-MS1": 352}
        assert tables["rates"].set_index("participant_id").group.to_dict() == {
            "sub-2": "drug",
            "sub-3": "placebo",
            "sub-MS1": "drug",
        }
        lone = tables["normalised"].query("participant_id == 'sub-4'").iloc[0]
        assert lone.group == "placebo"
        assert lone.normalised_ml == read_summary(tmp_path / "out", "4").normalised_ml["brain"]
        reasons = tables["excluded"].set_index("participant_id").reason
        assert reasons["sub-4"] == "only one visit"
        assert "doesn't exist" in reasons["sub-5"]
    scans = json.loads((tmp_path / "out/sub-2/sub-2_desc-atrophy_record.json").read_text())["inputs"]["scans"]
    assert scans["ses-1"][0]["protocol"]["ManufacturersModelName"] == "Prisma"
    assert not [*leaks(tmp_path / "out")]

    table.write_text("\n".join(["Participant;File;Date;Group;Age", *rows[2:7]]))
    assert run(*command) == 0
    assert "withdrawn" in group("out", "group")["excluded"].set_index("participant_id").reason["sub-MS1"]


def listed(tmp_path, text):
    (tmp_path / "t.csv").write_text(text.replace(" | ", "\n"))
    return [(each.participant, each.session, each.path.name, each.run) for each in read_list(tmp_path / "t.csv").scans]


@pytest.mark.parametrize(
    "times", ["days,365,0", "time,2021-03-01,2020-03-01", "time,12 months,0", "years,1,0", "age,61.5,60.4"]
)
def test_visits_are_numbered_by_their_times_and_not_by_their_rows(tmp_path, times):
    text = "participant,file,{} | 1,b.nii,{} | 1,scans\\a.nii,{}".format(*times.split(","))
    assert listed(tmp_path, text) == [("sub-1", "ses-2", "b.nii", 0), ("sub-1", "ses-1", "a.nii", 0)]


def test_scans_of_one_session_are_its_runs(tmp_path):
    found = listed(tmp_path, "subject,session,path | 1,bl,a.nii | 1,bl,b.nii | 1,m12,c.nii")
    assert [each[1::2] for each in found] == [("ses-bl", 1), ("ses-bl", 2), ("ses-m12", 0)]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("participant,days | 1,0", "one column named file"),
        ("participant,file,time | 1,a.nii,0 | 1,b.nii,12", "line 3: time '12' has no unit"),
        ("participant,file,days | 1,a.nii,0 | 1,b.nii,0", "line 2 has the same time"),
        ("participant,file,days | 1,a.nii,0 | 2,a.nii,0", "line 3 has the same file as line 2"),
        ("participant,file,days | 1,a.nii,0 | ,b.nii,365", "line 3 lacks the participant"),
        ("participant,file,days | A-1,a.nii,0 | A1,b.nii,365", "are both sub-A1"),
        ("participant,file,days | 1,a.nii,0 | 01,b.nii,365", "case or padding"),
        ("participant,session,file,days | 1,a,a.nii,0 | 1,a,b.nii,365", "ses-a a second time"),
    ],
)
def test_slips_in_the_table_are_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        listed(tmp_path, text)


def test_the_order_of_rows_is_never_taken_for_that_of_time(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("participant,file\n1,{}\n1,{}\n".format(*nifti(tmp_path, 1, 2)))
    assert run("--scans", "t.csv", "--output", "out") == 1
    assert "doesn't give each of its scans a time" in capsys.readouterr().err


def test_slurm_jobs_get_the_scans_by_their_full_paths(tmp_path, capsys):
    assert run("--scans", *nifti(tmp_path, 1, 2), "--output", "out", "--days", 0, 365, "--slurm-print") == 0
    script = capsys.readouterr().out
    assert f"--scans {tmp_path}/1.nii.gz {tmp_path}/2.nii.gz --output={tmp_path}/out participant" in script
    assert "--days 0.0 365.0" in script
