import json
import subprocess
import sys

import numpy as np
import pytest
from helpers import run
from studies import cohort, read, study

pytestmark = pytest.mark.usefixtures("blank_figures")  # the first test draws them, in a process of its own


def page(root):
    return (root / "out/group.html").read_text()


def test_the_group_level_needs_no_imaging_library_and_repeats(tmp_path):
    arguments = list(map(str, study(tmp_path, cohort())))
    script = "import sys, bsiapp; sys.exit(bsiapp.main() or bool({'numba', 'torch', 'SimpleITK'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", script, *arguments], check=True, capture_output=True)
    first = {path.name: path.read_bytes() for path in (tmp_path / "out/group").rglob("*.*")}
    assert {f"{name}.tsv" for name in ("change", "rates", "bias", "reliability", "effectsize", "samplesize")} <= set(
        first
    )
    assert read(tmp_path, "samplesize").query("group == 'patient'").reference.tolist() == ["none", "control"]
    assert page(tmp_path).count('src="data:image/svg') == page(tmp_path).count("<img") == 12
    subprocess.run([sys.executable, "-c", script, *arguments], check=True, capture_output=True)
    assert first == {path.name: path.read_bytes() for path in (tmp_path / "out/group").rglob("*.*")}


def test_who_is_left_out_and_why(tmp_path):
    changes = cohort()
    changes.loc[(changes.participant_id == "sub-patient0") & (changes.session_from == "ses-0"), ["qc", "change_ml"]] = (
        "fail",
        500,
    )
    changes.loc[changes.participant_id == "sub-patient1", "interval_years"] = np.nan
    arguments = study(tmp_path, changes)
    (tmp_path / "raw/sub-lost").mkdir()
    (tmp_path / "out/logs").mkdir()
    (tmp_path / "out/logs/sub-lost.log").write_text("2020-01-01 10:00:00 failed: its scan is truncated\n")
    assert run(*arguments) == 0
    assert read(tmp_path, "excluded").left_out.tolist() == ["everything", "2 of 3 rows", "rates"]
    assert "its scan is truncated" in page(tmp_path)
    rate = read(tmp_path, "rates").set_index("participant_id").loc["sub-patient0"]
    assert (rate.n_visits, rate.annual_percent) == (2, pytest.approx(-2, abs=1))
    assert run(*arguments, "--include-failed") == 0
    assert read(tmp_path, "rates").set_index("participant_id").n_visits["sub-patient0"] == 3


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        (cohort(1, (0, 1))[:1], "not estimable: it needs at least two participants"),
        (cohort().query("group == 'patient'"), "There is one group"),
        (cohort().assign(interval_years=np.nan), "percent change from ses-0 to ses-2, and are not yearly"),
        (cohort().assign(interval_years=0.01), "No rate or sample size could be computed"),
        (cohort(years=(0, 1)), "transitivity needs three visits"),
        (cohort().assign(qc="fail"), "failed quality control"),
    ],
)
def test_the_report_says_what_could_not_be_computed(tmp_path, changes, says):
    assert run(*study(tmp_path, changes)) == 0
    assert says in page(tmp_path)


def test_different_settings_are_named(tmp_path, capsys):
    arguments = study(tmp_path, cohort(1))
    for name, dof in (("sub-control0", 6), ("sub-patient0", 12)):
        record = {"Version": "0.1.0", "Settings": {"dof": dof}}
        (tmp_path / "out" / name / f"{name}_desc-atrophy_provenance.json").write_text(json.dumps(record))
    assert run(*arguments) == 0
    for text in (capsys.readouterr().err, page(tmp_path)):
        assert "--dof 6: sub-control0; bsiapp 0.1.0 --registration median --dof 12: sub-patient0" in text


def test_groups_from_sessions_tsv_stay_text(tmp_path):
    names = {"sub-control0": "=cmd|'/c calc'!A1", "sub-patient0": "<script>alert(1)</script> $\\frac$"}
    files = {f"{name}/{name}_sessions.tsv": f"session_id\tArm\nses-0\t{group}\n" for name, group in names.items()}
    arguments = study(tmp_path, cohort(1), files)
    assert run(*arguments, "--group-column", "arm") == 0
    assert read(tmp_path, "rates").group.tolist() == ["'" + names["sub-control0"], names["sub-patient0"]]
    assert "<script>alert" not in page(tmp_path)
    assert "&lt;script&gt;alert" in page(tmp_path)
    assert run(*arguments, "--group-column", "absent") == 2
    assert run(*arguments, "--control-group", "absent") == 2


MEASURES = "participant_id\tsession_id\tyears\tmethod\tregion\tvolume_ml\tgroup\n" + "".join(
    f"{name}0\t{n}\t{years}\tother\tbrain\t{volume}\t{name}\n"
    for name, volumes in (("control", (1000, 995)), ("patient", (1200, 1170)))
    for n, (years, volume) in enumerate(zip((70, 72), volumes, strict=True))
)


@pytest.mark.parametrize("beside_ours", [False, True])
def test_another_tools_volumes(tmp_path, beside_ours):
    arguments = study(tmp_path, cohort(1)[: 6 * beside_ours], {"volumes.tsv": MEASURES})
    assert run(*arguments, "--measures", tmp_path / "raw/volumes.tsv") == 0
    rates = read(tmp_path, "rates")
    assert rates.query("method == 'other'").set_index("group").annual_percent.to_dict() == {
        "control": -0.25,
        "patient": -1.25,
    }
    assert len(rates) == 2 + 2 * beside_ours


def test_no_results_and_damaged_results(tmp_path, capsys):
    arguments = study(tmp_path, cohort(1))
    assert run(*arguments, "--participant-label", "nobody") == 18
    table = next(tmp_path.glob("out/sub-control0/*.tsv"))
    table.write_text(table.read_text()[:-30])
    assert run(*arguments) == 1
    assert f"{table} is damaged" in capsys.readouterr().err


def test_a_group_name_in_the_code_page_of_windows(tmp_path):
    table = "participant_id\tgroup\ncontrol0\tcontrôle\n".encode("cp1252")
    assert run(*study(tmp_path, cohort(1), {"participants.tsv": table})) == 0
    assert read(tmp_path, "rates").group[0] == "contrôle"
