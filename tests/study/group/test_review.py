"""The review page, in a real browser and without a network."""

import hashlib
import io
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import chromium, make_dataset, read_changes, run, simulated_changes, simulated_head, t1w
from PIL import Image
from scipy import ndimage, stats
from studies import cohort, read, study
from toy import toy_scan

from bsiapp.study.report.group_page import Figures
from bsiapp.study.report.page import data_url
from manual.tutorial import opened, press, save_ratings

MOVED = {"code": "motion", "level": "warn", "reason": "The head moved.", "sessions": ["ses-2"]}
LETTERS = 22  # the rows of a picture that mark its sides
HOSTILE = '</script><img src=x onerror="window.hit=1"><!-- $& {{7*7}}'


@pytest.fixture(autouse=True)
def quickly_and_with_a_browser(monkeypatch):
    chromium()
    monkeypatch.setattr("bsiapp.study.group.run.group_figures", lambda *_: Figures({}, {}))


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
    """Four participants, of whom sub-03 moved at ses-2. Gives the group level's arguments."""
    arguments = study(tmp_path, numbered(cohort(2)))
    record(tmp_path, "sub-03", [MOVED])
    assert run(*arguments) == 0
    return arguments


def review(root, profile="", **options):
    return opened(root / "out/review/index.html", profile and root / profile, **options)


def key(root):
    return pd.read_csv(root / "out/review_key.tsv", sep="\t").set_index(["participant_id", "session_id"])


def in_order(root, page):
    labels = key(root).reset_index().drop_duplicates("participant_code").set_index("participant_code").participant_id
    return labels[page.locator("#jump option").all_text_contents()].tolist()


def choose(page, root, name, session):
    codes = key(root).loc[name, session]
    page.select_option("#jump", codes.participant_code)
    page.locator("#visits button", has_text=codes.visit_code).click()


def shown(page):
    return [text.partition(" \N{EN DASH} ")[2] for text in page.locator("#visits button").all_text_contents()]


def load(page, path):
    page.evaluate("document.getElementById('message').textContent = ''")
    page.set_input_files("#file", path)
    page.locator("#message", has_text=path.name).wait_for()
    return page.text_content("#message")


def rows(path):
    return pd.read_csv(path, sep="\t")


def test_from_a_key_press_to_the_groups_result(tmp_path):
    people = pd.concat(simulated_changes(np.random.default_rng(0), 4, rate_sd=0, noise=0, name=name) for name in "ab")
    changes = numbered(people)  # everyone loses 1% a year, until one scan reads 6% too small
    spoilt = (changes.participant_id == "sub-05") & (changes.session_to == "ses-2")
    changes.loc[spoilt, "change_ml"] -= 0.06 * changes.query("participant_id == 'sub-05'").volume_from_ml.iloc[0]
    arguments = study(tmp_path, changes)
    record(tmp_path, "sub-05", [MOVED])
    assert run(*arguments) == 0
    assert read(tmp_path, "meanrates").set_index("group")["mean"]["b"] < -1.7

    shutil.copytree(tmp_path / "out/review", tmp_path / "rater/out/review")
    with review(tmp_path / "rater", "profile") as page:
        for session, keys in [
            ("ses-0", "Alt+a"),
            ("ses-1", "Alt+u faint Enter"),
            ("ses-2", "Alt+r a Space jerk Enter"),
        ]:
            choose(page, tmp_path, "sub-05", session)
            press(page, keys)
    with review(tmp_path / "rater", "profile") as page:  # the browser was closed
        assert page.text_content("#progress") == "2 of 8. Visits rated: 3 of 24."
        table = save_ratings(page, tmp_path / "out/review/ratings.tsv")

    assert run(*arguments, "--exclude", table) == 0
    assert table.exists()
    assert read(tmp_path, "meanrates")["mean"].tolist() == pytest.approx([-1, -1], abs=1e-4)
    assert read(tmp_path, "excluded").to_numpy().tolist() == [["sub-05", "ses-2", "a jerk"]]
    assert "rated unsure are included: sub-05 ses-1" in (tmp_path / "out/group.html").read_text()
    assert "1 accepted, 1 doubtful but kept, and 1 rejected" in (tmp_path / "out/group/CITATION.md").read_text()


def test_faults_come_first_and_the_rest_of_the_order_tells_nothing(tmp_path):
    changes = numbered(cohort(20))
    arguments, names = study(tmp_path, changes), sorted(changes.participant_id.unique())
    of_disease = [MOVED | {"code": code} for code in ("mismatch", "focal-change", "atlas", "no-lesion-mask")]
    for n, name in enumerate(names):  # the patients come last, and match worst
        record(tmp_path, name, of_disease * (n >= 20), mismatch=1 + n)
    record(tmp_path, "sub-07", [MOVED])
    record(tmp_path, "sub-31", [MOVED | {"code": "slices", "level": "fail"}])
    assert run(*arguments) == 0
    with review(tmp_path) as page:
        first, second, *rest = in_order(tmp_path, page)
        press(page, "ArrowRight")
        moved = key(tmp_path).visit_code["sub-07", "ses-2"]
        assert page.text_content("#findings") == f"Warning: The head moved ({moved})."
    assert (first, second) == ("sub-31", "sub-07")
    assert stats.spearmanr(range(len(rest)), list(map(names.index, rest))).pvalue > 0.01
    firsts = key(tmp_path).reset_index().sort_values("visit_code").drop_duplicates("participant_id").session_id
    assert stats.chisquare(firsts.value_counts().reindex(["ses-0", "ses-1", "ses-2"], fill_value=0)).pvalue > 0.01


def picture(width, about):
    Image.new("L", (width, 8)).save(buffer := io.BytesIO(), "jpeg")
    return f'<img src="{data_url(buffer.getvalue(), "jpeg")}" alt="{about}">'


def old_report():
    visits = "".join(picture(10 + n, f"ses-{n}") for n in range(3))
    rest = picture(20, "Their difference") + picture(21, "kn-bsi") + picture(30, "Outlines of the regions")
    return f'{picture(9, "A map")}<div id="visits">\n{visits}</div>{rest}'


def folder(path):
    return {each.relative_to(path): each.read_bytes() for each in path.rglob("*.*")}


def test_the_raters_folder_is_the_same_whatever_the_groups_and_results(tmp_path):
    changes = cohort(3)  # with labels such as sub-patient1
    other = changes.assign(change_ml=-9 * changes.change_ml.abs(), group=changes.group.to_numpy()[::-1])
    result = {"code": "mismatch", "level": "warn", "reason": "They still differ by 17.3%.", "sessions": ["ses-2"]}
    named = MOVED | {"reason": "It moved in sub-patient1_ses-2_T1w.nii.gz."}
    (tmp_path / "list.csv").write_text("participant_id,reason\nsub-patient2,stopped the drug\n")
    for root, table, findings, more in (
        (tmp_path, changes, [result, named], ["--exclude", tmp_path / "list.csv"]),
        (tmp_path / "other", other, [MOVED], []),
    ):
        arguments = study(root, table)
        record(root, "sub-patient1", findings)
        (root / "out/sub-patient1.html").write_text(old_report())
        assert run(*arguments, *more) == 0
    files = folder(tmp_path / "out/review")
    assert len(files) == 6
    assert files == folder(tmp_path / "other/out/review")
    with review(tmp_path) as page:
        press(page, "Alt+r")
        saved = save_ratings(page, tmp_path / "ratings.tsv").read_text()
        assert not page.locator("#reveal").count()
    assert not re.search(r"patient|control\d|sub-|ses-", repr(files) + saved)

    truth = read(tmp_path, "change").query("participant_id == 'sub-patient1'").change_percent.iloc[1]
    with opened(tmp_path / "out/review.html") as page:
        assert widths(page, "outlines") == [30]
        page.check("#reveal")
        page.locator("#results", has_text="Group: patient").wait_for()
        assert page.text_content("#participant") == "sub-patient1"
        assert f"ses-0 to ses-2, %: {truth:+.2f}" in page.inner_text("#results")
        assert "17.3%" in page.inner_text("#results")
        page.reload()
        assert not re.search("patient|control|ses-|%", page.inner_text("body"))


def test_users_text_stays_text(tmp_path):
    changes = numbered(cohort(2))
    arguments = study(tmp_path, changes.assign(group=changes.group.replace("patient", HOSTILE)))
    record(tmp_path, "sub-03", [MOVED | {"reason": HOSTILE}])
    assert run(*arguments) == 0
    typed = f'=cmd("x"), #1; ü {HOSTILE}'
    with review(tmp_path) as page:
        press(page, "Alt+r")
        page.keyboard.insert_text(typed)
        table = save_ratings(page, tmp_path / "ratings.tsv")
    assert rows(table).reason.tolist() == [f"'{typed}"]
    assert run(*arguments, "--exclude", table) == 0
    assert read(tmp_path, "excluded").reason[0] == f"'{typed}"
    with opened(tmp_path / "out/review.html") as page:
        page.check("#reveal")
        page.locator("#results b").wait_for()
        assert page.text_content("#results").count(HOSTILE) == 2
        assert load(page, table) == "Rows loaded from ratings.tsv: 1."
        assert shown(page)[0] == f"reject: {typed}"
        assert page.evaluate("window.hit") is None


def test_a_table_loads_however_a_spreadsheet_saved_it_and_a_faulty_one_changes_nothing(trial, tmp_path):
    with review(tmp_path) as page:
        press(page, "Alt+a Alt+r blurred, Space badly; Enter Alt+u")
        wanted, saved = shown(page), rows(save_ratings(page, tmp_path / "saved.tsv"))
        page.on("dialog", lambda dialog: dialog.accept())
        for mark, encoding in [(",", "utf-8-sig"), (";", "utf-8"), ("\t", "utf-16")]:
            page.click("#forget")
            assert shown(page) == ["unrated"] * 3
            again = saved[saved.columns[::-1]].assign(review_rating=saved.review_rating.str.title())
            again.to_csv(tmp_path / "again.csv", sep=mark, index=False, encoding=encoding, lineterminator="\r\n")
            assert load(page, tmp_path / "again.csv") == "Rows loaded from again.csv: 3."
            assert shown(page) == wanted
        saved.assign(review_rating=["reject", "reject", "acept"]).to_csv(tmp_path / "bad.tsv", sep="\t", index=False)
        assert "bad.tsv was not loaded: line 4" in load(page, tmp_path / "bad.tsv")
        assert shown(page) == wanted
    assert run(*trial, "--exclude", tmp_path / "again.csv") == 0
    assert read(tmp_path, "excluded").reason[0] == "blurred, badly;"


def test_loading_loses_nothing_without_a_question(trial, tmp_path):
    with review(tmp_path) as page:
        press(page, "Alt+r mine Enter Alt+r mine Enter Alt+u mine Escape")
        own = rows(save_ratings(page, tmp_path / "own.tsv"))
        listed = [text.split()[0] for text in page.locator("#visits button").all_text_contents()]
        own = own.set_index("session_id", drop=False).loc[listed]
        theirs = own.assign(review_rating=["reject", "reject", "accept"], reason=[None, "theirs", None])
        theirs.to_csv(tmp_path / "theirs.tsv", sep="\t", index=False)
        before, asked = shown(page), []
        page.once("dialog", lambda dialog: (asked.append(dialog.message), dialog.dismiss()))
        assert "Yours were kept: 2" in load(page, tmp_path / "theirs.tsv")
        assert "in 2 of its rows" in asked[0]
        assert shown(page) == before
        page.once("dialog", lambda dialog: dialog.accept())
        load(page, tmp_path / "theirs.tsv")
        assert shown(page) == ["reject: mine", "reject: theirs", "accept: mine"]
        press(page, "Alt+z")
        assert shown(page) == before


def test_another_studys_ratings_are_refused(trial, tmp_path, capsys):
    other = study(tmp_path / "other", numbered(cohort(2)))  # with the same labels
    record(tmp_path / "other", "sub-03", [MOVED], checksum="other scans")
    assert run(*other) == 0
    with review(tmp_path, "profile") as page:
        press(page, "Alt+r Enter")
        table = save_ratings(page, tmp_path / "ratings.tsv")
        page.goto((tmp_path / "other/out/review/index.html").as_uri())
        assert load(page, table) == "ratings.tsv was not loaded: it is of another study."
        assert "Visits rated: 0" in page.text_content("#progress")
    assert run(*other, "--exclude", table) == 1
    assert "line 2 is a rating from another study's review" in capsys.readouterr().err
    rows(table).drop(columns="study").to_csv(table, sep="\t", index=False)
    assert run(*trial, "--exclude", table) == 1
    assert "has lost its study" in capsys.readouterr().err


def test_ratings_leave_out_what_was_listed_before_and_a_table_with_labels_still_counts(trial, tmp_path):
    checksum = "sha256:" + hashlib.sha256(b"1sub-031").hexdigest()[:12]
    labelled = [["sub-03", "ses-1", "reject", "old", "n/a", checksum], ["sub-1", "n/a", "reject", "left", "n/a", "n/a"]]
    names = ["participant_id", "session_id", "review_rating", "reason", "filename", "checksum"]
    with opened(tmp_path / "out/review.html") as page:  # as a page without codes stored them
        for n, row in enumerate(labelled):
            stored = json.dumps(dict(zip(names, row, strict=True)))
            page.evaluate(f"row => localStorage[`bsiapp review ${{location.pathname}} {n}`] = row", stored)
        page.reload()
        with page.expect_download() as download:
            page.click("#labelled")
        download.value.save_as(tmp_path / "old.tsv")
    assert run(*trial, "--exclude", tmp_path / "old.tsv") == 0
    before = read(tmp_path, "excluded")
    with review(tmp_path) as page:
        assert "reject: old" in shown(page)
        press(page, "Alt+a")
        table = save_ratings(page, tmp_path / "ratings.tsv")
    assert len(rows(table)) == len(before) == 2
    assert run(*trial, "--exclude", table) == 0
    assert sorted(read(tmp_path, "excluded").to_numpy().tolist()) == sorted(before.to_numpy().tolist())
    assert "2 of 12 visits: 1 accepted, 0 doubtful" in (tmp_path / "out/group/CITATION.md").read_text()


def test_a_rating_is_of_the_scan_that_was_seen_and_codes_last(trial, tmp_path):
    with review(tmp_path, "profile") as page:
        press(page, "Alt+r Enter")
    codes = key(tmp_path)
    record(tmp_path, "sub-03", [MOVED], checksum="converted again")
    assert run(*trial) == 0
    pd.testing.assert_frame_equal(key(tmp_path), codes)
    with review(tmp_path, "profile") as page:
        assert shown(page)[0].endswith("rate it again")
        assert rows(save_ratings(page, tmp_path / "ratings.tsv")).empty
    assert run(*trial, "--exclude", tmp_path / "ratings.tsv") == 0
    assert read(tmp_path, "excluded").empty


def test_no_slip_rates_a_visit_and_every_step_can_be_undone(trial, tmp_path):
    with review(tmp_path) as page:
        press(page, "1 Space rude Space artefact Enter Control+a")  # without a click on the box
        assert shown(page) == ["unrated: 1 rude artefact", "unrated", "unrated"]
        page.get_by_role("button", name="Accept").first.dblclick()
        assert shown(page) == ["accept: 1 rude artefact", "unrated", "unrated"]
        page.keyboard.down("Alt")
        for _ in range(3):
            page.keyboard.down("a")
        page.keyboard.up("a")
        page.keyboard.up("Alt")
        assert shown(page)[1:] == ["accept", "unrated"]
        press(page, "ArrowUp ArrowUp Alt+x")
        for wanted in (
            ["accept: 1 rude artefact", "accept"],
            ["accept: 1 rude artefact"],
            ["unrated: 1 rude artefact"],
            [],
        ):
            page.get_by_role("button", name="Undo").click()
            assert [each for each in shown(page) if each != "unrated"] == wanted

        page.add_init_script("Storage.prototype.setItem = () => { throw new Error('full'); }")
        page.reload()
        press(page, "Alt+a")
        assert "can't keep the ratings" in page.inner_text("#message")
        assert len(rows(save_ratings(page, tmp_path / "ratings.tsv"))) == 1


def test_a_mouse_reaches_every_action_on_a_small_laptop(trial, tmp_path):
    def state():
        return re.sub(r"Showing \w+|behind", "", page.inner_html("main")), page.evaluate(
            "[view.flickering, view.slices]"
        )

    with review(tmp_path, size=(1280, 560)) as page:
        for control in page.locator("header button:visible, header select, .controls > *").all():
            box = control.bounding_box()
            assert box["x"] + box["width"] <= 1280 and box["y"] + box["height"] <= 560
        for action in page.evaluate("Object.keys(ACTIONS)"):
            before, button = state(), page.locator(f"[data-action={action}]")
            button.click()
            assert state() != before, action
            assert button.locator("kbd").is_visible()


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
    (tmp_path / "out/sub-03.html").write_text(old_report())
    assert run(*trial) == 0
    with review(tmp_path) as page:
        choose(page, tmp_path, "sub-03", "ses-2")
        assert [widths(page, each)[0] for each in ("flicker", "difference", "outlines")] == [12, 20, 30]


@pytest.mark.slow
def test_minimal_outputs_show_brains_alone_and_the_ratings_reach_the_participant_level(tmp_path, toy):
    files = {t1w("01", n): toy_scan(n) for n in (1, 2, 3)} | {t1w("01", 4): b"truncated"}
    raw, out = make_dataset(tmp_path / "raw", files), tmp_path / "out"
    measure = [raw, out, "participant", "--methods", "kn-bsi", "--regions", "brain", "--outputs", "minimal"]
    assert run(*measure) == run(raw, out, "group") == 0

    # A difference is grey wherever anything is shown. The toy is at half size, and a picture has 2 pixels a millimetre.
    lit = np.asarray(Image.open(out / "sub-01/figures/sub-01_ses-1_desc-difference1.jpg").convert("L")) > 60
    lit[:LETTERS] = False
    head = simulated_head()
    near = ndimage.distance_transform_edt(~head.intracranial) <= 6
    brain, scalp = (
        sum(mask.sum(axis=each).max() for each in ((1, 2), (0, 2), (0, 1))) for mask in (near, head.image.data > 0.03)
    )
    assert 0.6 * brain < lit.sum() < brain < 0.9 * scalp
    for path in out.glob("review/pictures/*.jpg"):
        dark = ~ndimage.binary_dilation(lit, iterations=3)
        assert np.asarray(Image.open(path).convert("L"))[LETTERS + 3 :][dark[LETTERS + 3 :]].max() < 40

    moved = shutil.copytree(out / "review", tmp_path / "elsewhere")
    with opened(moved / "index.html") as page:
        choose(page, tmp_path, "sub-01", "ses-1")
        assert [widths(page, each) for each in ("flicker", "difference", "outlines")] == [
            [lit.shape[1]] * n for n in (2, 1, 1)
        ]
        for n in (1, 0, 1):
            page.locator("#flicker img").nth(n).wait_for()  # each is visible in turn
        for session, keys in [("ses-1", "Alt+a"), ("ses-2", "Alt+r"), ("ses-3", "Alt+a"), ("ses-4", "")]:
            choose(page, tmp_path, "sub-01", session)
            press(page, keys)
        assert "There is no picture of" in page.text_content("#flicker")
        table = save_ratings(page, tmp_path / "ratings.tsv")

    assert run(*measure, "--exclude", table) == run(raw, out, "group", "--exclude", table) == 0
    assert read_changes(out, "01").dropna(subset="change_ml")[["session_from", "session_to"]].to_numpy().tolist() == [
        ["ses-1", "ses-3"]
    ]
    assert not list(out.glob("sub-01/figures/*ses-2*"))
    with review(tmp_path) as page:
        assert sorted(shown(page)) == ["accept", "accept", "unrated"]
        assert save_ratings(page, tmp_path / "again.tsv").read_text() == table.read_text()
    assert "KN-BSI" in (out / "logs/CITATION.md").read_text()
