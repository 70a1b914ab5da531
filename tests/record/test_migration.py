"""What earlier releases wrote opens whole. `written/` holds their own files."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import make_dataset, read_changes, read_summary, run, t1w
from PIL import Image
from toy import toy_scan

from bsiapp.bids.paths import sha256
from bsiapp.record.model import record_of, record_text
from bsiapp.record.store import Shelf
from bsiapp.study.results.further import further_table, slopes_table
from bsiapp.study.results.view import Results
from bsiapp.study.tables.visit import Time, Visit

pytestmark = pytest.mark.usefixtures("blank_figures")
WRITTEN = Path(__file__).with_name("written")
RELEASES = ["b029241", "325c7f7", "dc9d83f"]
KEYS = ["participant_id", "comparison", "scheme", "session_from", "session_to", "method", "region"]
GROUPS = "participant_id\tgroup\nsub-01\tcontrol\nsub-02\tcontrol\nsub-03\tpatient\nsub-04\tpatient\n"


def folders(root, release):
    return make_dataset(root / "raw", {"participants.tsv": GROUPS}), shutil.copytree(WRITTEN / release, root / "out")


def table(out, name):
    return pd.read_csv(out / f"group/{name}.tsv", sep="\t")


def changed_files(out, release):
    old = (path.relative_to(WRITTEN / release) for path in (WRITTEN / release).glob("sub-*/*.*"))
    return [p for p in old if not (out / p).exists() or (out / p).read_bytes() != (WRITTEN / release / p).read_bytes()]


def results(release, name):
    """Through the record's own JSON."""
    stored = Shelf(WRITTEN / release, name).read()
    visits = [Visit(each.session, (), Time(each.days, each.source)) for each in stored.visits]
    return Results.of(record_of(json.loads(record_text(stored.record))), visits)


@pytest.mark.parametrize("release", [*RELEASES, "b029241-segmented"])
def test_the_group_level_reads_every_cell_and_changes_no_file(tmp_path, release):
    raw, out = folders(tmp_path, release)
    assert run(raw, out, "group") == 0
    old = pd.concat([read_changes(WRITTEN / release, f"0{n}") for n in range(1, 5)]).sort_values(
        KEYS, ignore_index=True
    )
    if release in ("b029241", "325c7f7"):  # they didn't yet warn of dates that contradict the labels
        turned = (old.participant_id == "sub-04") & (old.session_from == "ses-3") & (old.session_to == "ses-2")
        old.loc[turned, "qc"] = "warn"
    new = table(out, "change").sort_values(KEYS, ignore_index=True)
    pd.testing.assert_frame_equal(new[list(old)], old, rtol=0, atol=3e-6)
    assert not changed_files(out, release)
    assert sorted(path.name for path in out.glob("sub-01/*")) == sorted(
        p.name for p in (WRITTEN / release).glob("sub-01/*")
    )


@pytest.mark.parametrize("release", RELEASES)
def test_the_rates_are_those_that_the_release_wrote(tmp_path, release):
    raw, out = folders(tmp_path, release)
    assert run(raw, out, "group") == 0
    # Without the sidecars, nothing tells of sub-02's change of scanner.
    old, new = (table(each, "rates").query("participant_id != 'sub-02'") for each in (WRITTEN / release, out))
    both = old.merge(new, on=["participant_id", "method", "region"])
    assert len(both) == len(old) == 12
    assert both.annual_percent_y.tolist() == pytest.approx(both.annual_percent_x.tolist(), abs=1e-5)
    assert "another person's" in table(out, "excluded").reason.item()


@pytest.mark.parametrize("release", RELEASES[1:])
@pytest.mark.parametrize("name", ["01", "02", "03"])
def test_a_summary_comes_out_of_the_record_as_it_was_written(release, name):
    old, new = read_summary(WRITTEN / release, name), results(release, f"sub-{name}").summary.set_index("region")
    # Release 0.4 gave a rate from three visits a narrower interval.
    columns = [each for each in old if each != "reason" and (release == "dc9d83f" or "annual_ci" not in each)]
    pd.testing.assert_frame_equal(
        new[columns], old[columns], rtol=0, atol=1e-4, check_dtype=False, check_index_type=False
    )


def test_the_further_tables_come_out_of_the_record():
    for release, kind, made in (
        ("b029241-segmented", "segmentation_volumes.tsv", further_table),
        ("dc9d83f", "recovery_slopes.tsv", lambda each, _: slopes_table(each.record.recovery)),
    ):
        old = pd.read_csv(WRITTEN / release / f"sub-02/sub-02_desc-{kind}", sep="\t")
        pd.testing.assert_frame_equal(made(results(release, "sub-02"), kind), old)


@pytest.mark.parametrize("release", RELEASES)
def test_findings_get_their_codes_and_lose_the_serial_numbers(tmp_path, release, capsys):
    assert {"other-person", "protocol"} <= {each.code for each in results(release, "sub-03").findings}
    raw, out = folders(tmp_path, release)
    assert run(raw, out, "group") == 0
    written = "".join(path.read_text() for path in [out / "group.html", out / "review.html", *out.glob("group/*.*")])
    assert "The protocol differs: scanner 1 and scanner 2." in written
    assert not any(secret in written for secret in ("MRC35021", "AWP67025", "and 167025"))
    assert f"rm -rf {out}/sub-*/earlier/private" in capsys.readouterr().err


@pytest.mark.parametrize("release", RELEASES[:2])
def test_the_review_gets_its_pictures_from_an_old_report(tmp_path, release):
    raw, out = folders(tmp_path, release)
    assert run(raw, out, "group") == 0
    codes = pd.read_csv(out / "review_key.tsv", sep="\t").query("participant_id == 'sub-01'")
    person = codes.participant_code.iloc[0]
    pictures = {path.name.removeprefix(person): Image.open(path) for path in out.glob(f"review/pictures/{person}*")}
    aligned = sorted(codes.visit_code + "-aligned1.jpg")
    assert sorted(pictures) == ["-difference1.jpg", "-outlines1.jpg", *aligned]
    assert len({each.size for each in pictures.values()}) == 1


def with_scans(raw, out):
    """A dataset with the scans that the old results name. Their bytes are made up, so their checksums are too."""
    for path in out.glob("sub-*/*_provenance.json"):
        provenance = json.loads(path.read_text())
        for scans in (visit["Scans"] for visit in provenance["Visits"].values()):
            for uri, name in [(uri, uri.removeprefix("bids:raw:")) for uri in scans]:
                scans[uri] = sha256(make_dataset(raw, {name: name}) / name)
        path.write_text(json.dumps(provenance))
        dates = "session_id\tdays\n" + "".join(f"ses-{n}\t{365 * n}\n" for n in (1, 2, 3))
        make_dataset(raw, {f"{path.parent.name}/{path.parent.name}_sessions.tsv": dates})


@pytest.mark.parametrize("release", RELEASES)
def test_old_results_are_held_against_the_dataset_too(tmp_path, release):
    raw, out = folders(tmp_path, release)
    with_scans(raw, out)
    (raw / t1w("02", 2)).write_text("another scan")
    shutil.rmtree(raw / "sub-03")
    assert run(raw, out, "group") == 0
    assert set(table(out, "change").participant_id) == {"sub-01", "sub-04"}
    stale, withdrawn = table(out, "excluded").query("left_out == 'everything'").reason
    assert stale.startswith("stale: sub-02_ses-2_T1w.nii.gz was replaced")
    assert stale.endswith("--regions brain ventricles --bias-tests" + " --recovery-test" * (release == "dc9d83f"))
    assert withdrawn.startswith("withdrawn")
    assert table(out, "visits").days[:3].tolist() == ([0, 400, 800] if release == "dc9d83f" else [0, 365, 730])


def test_a_rerun_that_fails_keeps_the_old_table_and_pools_it_no_more(tmp_path):
    raw, out = folders(tmp_path, "b029241-segmented")
    make_dataset(raw, {t1w("01", n): b"truncated" for n in (1, 2)})
    assert run(raw, out, "participant") == 1
    shutil.rmtree(raw / "sub-01")
    assert run(raw, out, "group") == 0
    assert "sub-01" not in set(table(out, "change").participant_id)
    path = out / "sub-01/sub-01_desc-atrophy_change.tsv"
    path.with_suffix(".outdated").rename(path)
    assert not changed_files(out, "b029241-segmented")


def test_a_newer_release_is_neither_read_nor_replaced(tmp_path, capsys):
    raw, out = folders(tmp_path, "dc9d83f")
    make_dataset(raw, {t1w("01", n): None for n in (1, 2)})
    (out / "sub-01/sub-01_desc-atrophy_record.json").write_text('{"FormatVersion": 99}')
    assert run(raw, out, "group") == run(raw, out, "participant") == 1
    assert capsys.readouterr().err.count("written by a newer bsiapp") == 2
    assert not changed_files(out, "dc9d83f")


@pytest.mark.slow
def test_a_rerun_loses_no_file_row_column_or_key(tmp_path, toy, capsys):
    raw, out = folders(tmp_path, release := "b029241-segmented")
    make_dataset(raw, {t1w("01", n): toy_scan(n) for n in (1, 2)})
    (out / "sub-01/notes.txt").write_text("the user's own")
    options = ["--methods", "kn-bsi", "jbsi", "seg-long", "--regions", "brain", "ventricles"]
    assert run(raw, out, "participant", *options) == 0
    assert {path.parts[0] for path in changed_files(out, release)} == {"sub-01"}
    assert (out / "sub-01/notes.txt").exists()
    old, new = read_changes(WRITTEN / release, "01"), read_changes(out, "01")
    assert list(new)[: len(old.columns)] == list(old)
    pd.testing.assert_frame_equal(new[KEYS], old[KEYS])
    for path in (WRITTEN / release).glob("sub-01/*"):
        assert (out / f"sub-01/earlier/private/{path.stem}.1{path.suffix}").read_bytes() == path.read_bytes()
        if path.suffix == ".json":
            before, after = (json.loads(each.read_text()) for each in (path, out / "sub-01" / path.name))
            assert before.keys() - {"Fingerprint"} <= after.keys()
            assert all((out / name).exists() for name in before.get("Files", []))
    assert "Not safe to share" in capsys.readouterr().err
    for path in [out / "sub-01/earlier/private", *out.glob("sub-0[234]")]:
        shutil.rmtree(path)
    assert run(raw, out, "group") == 0
    assert "Not safe to share" not in capsys.readouterr().err
