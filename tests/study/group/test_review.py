"""The review page, in a real browser and without a network."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import chromium, make_dataset, read_changes, run, simulated_changes, simulated_head, t1w
from PIL import Image
from scipy import ndimage
from studies import cohort, read, study
from toy import toy_scan

from bsiapp.study.report.page import data_url
from manual.tutorial import opened, press, save_ratings

pytestmark = pytest.mark.usefixtures("blank_figures")
MOVED = {"code": "motion", "level": "warn", "reason": "The head moved.", "sessions": ["ses-2"]}
HOSTILE = '</script><img src=x onerror="window.hit=1"><!-- $& {{7*7}}'


@pytest.fixture(autouse=True)
def browser_is_installed():
    chromium()


def numbered(changes):
    """With labels that don't tell the groups."""
    return changes.assign(participant_id=[f"sub-{n:02}" for n in pd.factorize(changes.participant_id)[0]])


def record(root, name, findings=(), mismatch=1.0, checksum="1"):
    metrics = {"Findings": list(findings), "Pairs": [{"ResidualPercent": mismatch}]}
    visits = {f"ses-{n}": {"Scans": {f"bids:raw:{name}/{n}.nii": f"{checksum}{name}{n}"}} for n in range(3)}
    (root / f"out/{name}/{name}_desc-qc_metrics.json").write_text(json.dumps(metrics))
    (root / f"out/{name}/{name}_desc-atrophy_provenance.json").write_text(json.dumps({"Visits": visits}))


@pytest.fixture
def trial(tmp_path):
    """Eight participants, of whom sub-05 moved at ses-2. Gives the group level's arguments."""
    arguments = study(tmp_path, numbered(cohort(4)))
    record(tmp_path, "sub-05", [MOVED])
    assert run(*arguments) == 0
    return arguments


def review(root, profile=""):
    return opened(root / "out/review.html", profile and root / profile)


def shown(page):
    return page.locator("#visits button").all_text_contents()


def load(page, path):
    page.evaluate("document.getElementById('message').textContent = ''")
    page.set_input_files("#file", path)
    page.locator("#message", has_text=path.name).wait_for()
    return page.text_content("#message")


def rows(path):
    return pd.read_csv(path, sep="\t").set_index(["participant_id", "session_id"])


def test_from_a_key_press_to_the_groups_result(tmp_path):
    people = pd.concat(simulated_changes(np.random.default_rng(0), 4, rate_sd=0, noise=0, name=name) for name in "ab")
    changes = numbered(people)  # everyone loses 1% a year, until one scan reads 6% too small
    spoilt = (changes.participant_id == "sub-05") & (changes.session_to == "ses-2")
    changes.loc[spoilt, "change_ml"] -= 0.06 * changes.query("participant_id == 'sub-05'").volume_from_ml.iloc[0]
    arguments = study(tmp_path, changes)
    record(tmp_path, "sub-05", [MOVED])
    assert run(*arguments) == 0
    assert read(tmp_path, "meanrates").set_index("group")["mean"]["b"] < -1.7

    with review(tmp_path, "profile") as page:
        assert page.text_content("#participant") == "sub-05"
        press(page, "a u faint Enter r a Space rude Space jerk Enter")  # the letters of a reason are no commands
    with review(tmp_path, "profile") as page:  # the browser was closed
        assert page.text_content("#participant") != "sub-05"
        table = save_ratings(page, tmp_path / "ratings.tsv")
    assert rows(table).review_rating["sub-05"].tolist() == ["accept", "unsure", "reject"]

    assert run(*arguments, "--exclude", table) == 0
    assert read(tmp_path, "meanrates")["mean"].tolist() == pytest.approx([-1, -1], abs=1e-4)
    assert read(tmp_path, "excluded").to_numpy().tolist() == [["sub-05", "ses-2", "a rude jerk"]]
    assert "rated unsure are included: sub-05 ses-1" in (tmp_path / "out/group.html").read_text()
    assert "1 accepted, 1 doubtful but kept, and 1 rejected" in (tmp_path / "out/group/CITATION.md").read_text()


def test_the_most_doubtful_come_first(tmp_path):
    arguments = study(tmp_path, numbered(cohort(3)))
    record(tmp_path, "sub-00", mismatch=1)
    record(tmp_path, "sub-01", [MOVED | {"code": "planned-time"}, MOVED | {"code": "sidecar"}])
    record(tmp_path, "sub-02", [MOVED | {"level": "note"}], mismatch=2)
    record(tmp_path, "sub-03", [MOVED | {"code": "slices", "level": "fail"}])
    record(tmp_path, "sub-04", mismatch=3)
    record(tmp_path, "sub-05", [MOVED])
    assert run(*arguments) == 0
    with review(tmp_path) as page:
        assert page.locator("#jump option").all_text_contents() == [f"sub-0{n}" for n in (3, 5, 1, 4, 2, 0)]
        press(page, "ArrowRight")
        assert "ses-2: The head moved." in page.text_content("#findings")


@pytest.mark.parametrize("code", ["implausible", None])  # the first release had no codes
def test_the_rater_is_blind_until_they_ask(tmp_path, code):
    changes = cohort(3)  # with labels such as sub-patient1
    spoilt = (changes.participant_id == "sub-patient1") & (changes.interval_years == 2)
    changes = changes.assign(change_ml=changes.change_ml.mask(spoilt, -0.173 * changes.volume_from_ml))
    arguments = study(tmp_path, changes)
    result = {"level": "fail", "reason": "A change of -17.3% is implausible in this time.", "sessions": ["ses-2"]}
    named = MOVED | {"reason": "It moved in sub-patient1_ses-2_T1w.nii.gz."}
    record(tmp_path, "sub-patient1", [result | {"code": code} if code else result, named])
    assert run(*arguments) == 0
    assert "17.3" not in (tmp_path / "out/review.html").read_text()
    truth = read(tmp_path, "change").query("participant_id == 'sub-patient1'").change_percent.iloc[1]
    with review(tmp_path) as page:
        assert not re.search("patient|control|%", page.inner_text("body"))
        page.check("#reveal")
        page.locator("#results", has_text="Group: patient").wait_for()
        assert page.text_content("#participant") == "sub-patient1"
        assert f"ses-0 to ses-2, %: {truth:+.2f}" in page.inner_text("#results")
        assert "-17.3%" in page.inner_text("#results")
        page.reload()
        assert not re.search("patient|control|%", page.inner_text("body"))
        (tmp_path / "out/group/review_results.js").unlink()
        page.click("#reveal")
        page.locator("#message", has_text="This copy has no groups or results").wait_for()


def test_users_text_stays_text(tmp_path):
    changes = numbered(cohort(2))
    arguments = study(tmp_path, changes.assign(group=changes.group.replace("patient", HOSTILE)))
    record(tmp_path, "sub-03", [MOVED | {"reason": HOSTILE}])
    (tmp_path / "list.tsv").write_text(f"participant_id\tsession_id\treason\nsub-03\tses-1\t{HOSTILE}\n")
    assert run(*arguments, "--exclude", tmp_path / "list.tsv") == 0
    typed = '=cmd("x"), #1; ü'
    with review(tmp_path) as page:
        page.check("#reveal")
        page.locator("#results b").wait_for()
        assert [HOSTILE in page.text_content(part) for part in ("#findings", "#results", "#visits")] == [True] * 3
        press(page, "r")
        page.keyboard.insert_text(typed)
        table = save_ratings(page, tmp_path / "ratings.tsv")
        assert page.evaluate("window.hit") is None
    assert rows(table).reason.tolist() == [f"'{typed}", HOSTILE]
    with review(tmp_path) as page:
        load(page, table)
        assert shown(page)[0].endswith(f"reject: {typed}")
    assert run(*arguments, "--exclude", table) == 0
    assert read(tmp_path, "excluded").reason.tolist()[:2] == [f"'{typed}", HOSTILE]


def test_a_table_loads_however_a_spreadsheet_saved_it_and_a_faulty_one_changes_nothing(trial, tmp_path):
    with review(tmp_path) as page:
        press(page, "a r blurred, Space badly; Enter u")
        wanted, saved = shown(page), pd.read_csv(save_ratings(page, tmp_path / "saved.tsv"), sep="\t")
        page.on("dialog", lambda dialog: dialog.accept())
        for mark, encoding in [(",", "utf-8-sig"), (";", "utf-8"), ("\t", "utf-16")]:
            page.click("#forget")
            assert all(text.endswith("unrated") for text in shown(page))
            again = saved[saved.columns[::-1]].assign(review_rating=saved.review_rating.str.title())
            again.to_csv(tmp_path / "again.csv", sep=mark, index=False, encoding=encoding, lineterminator="\r\n")
            assert load(page, tmp_path / "again.csv") == "Rows loaded from again.csv: 3."
            assert shown(page) == wanted
        saved.assign(review_rating=["reject", "reject", "acept"]).to_csv(tmp_path / "bad.tsv", sep="\t", index=False)
        assert "bad.tsv was not loaded: line 4" in load(page, tmp_path / "bad.tsv")
        assert shown(page) == wanted


def test_loading_asks_before_it_replaces_a_rating(trial, tmp_path):
    with review(tmp_path) as page:
        press(page, "a")
        table = save_ratings(page, tmp_path / "ratings.tsv")
        press(page, "ArrowUp u Escape")
        with page.expect_event("dialog") as asked:
            page.once("dialog", lambda dialog: dialog.dismiss())
            page.set_input_files("#file", table)
        assert "in 1 of its rows" in asked.value.message
        assert shown(page)[0].endswith("unsure")


def test_saving_again_keeps_what_was_left_out_before(trial, tmp_path):
    (tmp_path / "list.txt").write_text("sub-1\nsub-02 ses-1 run-2\nsub-03 ses-1\nsub-77 ses-4\n")
    assert run(*trial, "--exclude", tmp_path / "list.txt") == 0
    before = read(tmp_path, "excluded")
    with review(tmp_path) as page:
        press(page, "a")
        table = save_ratings(page, tmp_path / "ratings.tsv")
    assert rows(table).review_rating["sub-77", "ses-4"] == "reject"
    assert run(*trial, "--exclude", table) == 0
    assert len(before) == 3
    pd.testing.assert_frame_equal(read(tmp_path, "excluded"), before)
    assert "1 of 24 visits: 1 accepted, 0 doubtful" in (tmp_path / "out/group/CITATION.md").read_text()


def test_a_rating_is_of_one_study_and_of_the_scan_that_was_seen(trial, tmp_path):
    shutil.copytree(tmp_path / "out", tmp_path / "other/out")
    with review(tmp_path, "profile") as page:
        press(page, "r Enter")
        page.goto((tmp_path / "other/out/review.html").as_uri())
        assert shown(page)[0].endswith("unrated")
    record(tmp_path, "sub-05", [MOVED], checksum="converted again")
    assert run(*trial) == 0
    with review(tmp_path, "profile") as page:
        assert shown(page)[0].endswith("rate it again")
        assert rows(save_ratings(page, tmp_path / "ratings.tsv")).empty
    assert run(*trial, "--exclude", tmp_path / "ratings.tsv") == 0
    assert read(tmp_path, "excluded").empty


def test_held_keys_and_shortcuts_rate_nothing_unseen_and_lost_storage_is_said(trial, tmp_path):
    with review(tmp_path) as page:
        page.add_init_script("Storage.prototype.setItem = () => { throw new Error('full'); }")
        page.reload()
        press(page, "Control+a")
        for _ in range(3):
            page.keyboard.down("a")
        assert [text.split()[-1] for text in shown(page)] == ["accept", "unrated", "unrated"]
        assert "can't keep the ratings" in page.inner_text("#message")
        assert len(rows(save_ratings(page, tmp_path / "ratings.tsv"))) == 1


def test_a_mistyped_rating_is_refused_and_so_is_a_column_of_other_ratings(trial, tmp_path, capsys):
    table = tmp_path / "ratings.tsv"
    table.write_text("participant_id\tsession_id\treview_rating\nsub-01\tses-1\tacept\n")
    assert run(*trial, "--exclude", table) != 0
    assert "line 2: the review_rating is 'acept'. Write accept" in capsys.readouterr().err
    table.write_text("participant_id\tsession_id\trating\nsub-01\tses-1\tunsure\n")
    assert run(*trial, "--exclude", table) == 1
    assert "has the column rating" in capsys.readouterr().err


def widths(page, figure):
    page.wait_for_function("[...document.images].every(image => image.complete)")
    return page.locator(f"#{figure} img").evaluate_all("images => images.map(image => image.naturalWidth)")


def test_earlier_releases_pictures_come_from_their_reports(trial, tmp_path):
    def picture(width, about):
        Image.new("L", (width, 8)).save(tmp_path / "picture.jpg")
        return f'<img src="{data_url((tmp_path / "picture.jpg").read_bytes(), "jpeg")}" alt="{about}">'

    visits = "".join(picture(10 + n, f"ses-{n}") for n in range(3))
    rest = picture(20, "Their difference") + picture(21, "kn-bsi") + picture(30, "Outlines of the regions")
    (tmp_path / "out/sub-05.html").write_text(f'{picture(9, "A map")}<div id="visits">\n{visits}</div>{rest}')
    assert run(*trial) == 0
    with review(tmp_path) as page:
        press(page, "ArrowDown ArrowDown")
        assert [widths(page, each) for each in ("flicker", "difference", "outlines")] == [[12, 11], [20], [30]]


@pytest.mark.slow
def test_minimal_outputs_show_brains_alone_and_the_ratings_reach_the_participant_level(tmp_path, toy):
    files = {t1w("01", n): toy_scan(n) for n in (1, 2, 3)} | {t1w("01", 4): b"truncated"}
    raw, out = make_dataset(tmp_path / "raw", files), tmp_path / "out"
    measure = [raw, out, "participant", "--methods", "kn-bsi", "--regions", "brain", "--outputs", "minimal"]
    assert run(*measure) == run(raw, out, "group") == 0

    # A difference is grey wherever anything is shown. The toy is at half size, and a picture has 2 pixels a millimetre.
    lit = np.asarray(Image.open(out / "sub-01/figures/sub-01_ses-1_desc-difference1.jpg").convert("L")) > 60
    head = simulated_head()
    near = ndimage.distance_transform_edt(~head.intracranial) <= 6
    brain, scalp = (
        sum(mask.sum(axis=each).max() for each in ((1, 2), (0, 2), (0, 1))) for mask in (near, head.image.data > 0.03)
    )
    assert 0.6 * brain < lit.sum() < brain < 0.9 * scalp
    for path in out.glob("sub-01/figures/*.jpg"):
        assert np.asarray(Image.open(path).convert("L"))[~ndimage.binary_dilation(lit, iterations=3)].max() < 40

    moved = shutil.move(out, tmp_path / "elsewhere")
    with opened(moved / "review.html", tmp_path / "profile") as page:
        assert [widths(page, each) for each in ("flicker", "difference", "outlines")] == [
            [lit.shape[1]] * n for n in (2, 1, 1)
        ]
        for session in ("ses-2", "ses-1", "ses-2"):
            page.locator(f"#flicker img[alt={session}]").wait_for()  # each is visible in turn
        press(page, "a r Enter a")
        assert "There is no picture of ses-4" in page.text_content("#flicker")
        table = save_ratings(page, tmp_path / "ratings.tsv")
    shutil.move(moved, out)

    assert run(*measure, "--exclude", table) == run(raw, out, "group", "--exclude", table) == 0
    assert read_changes(out, "01").dropna(subset="change_ml")[["session_from", "session_to"]].to_numpy().tolist() == [
        ["ses-1", "ses-3"]
    ]
    assert not list(out.glob("sub-01/figures/*ses-2*"))
    with review(tmp_path) as page:
        assert [text.split()[-1] for text in shown(page)] == ["accept", "accept", "unrated"]
        assert save_ratings(page, tmp_path / "again.tsv").read_text() == table.read_text()
    assert "KN-BSI" in (out / "logs/CITATION.md").read_text()
