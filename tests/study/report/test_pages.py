"""Both reports, as a reader meets them in a real browser."""

import base64
import io
import re

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import chromium, make_dataset, read_summary, run, t1w
from PIL import Image
from pypdf import PdfReader
from studies import cohort, read, study
from toy import toy_preparation, toy_scan

from bsiapp.common.methods import METHODS
from bsiapp.common.reference import reference_brain
from bsiapp.common.volume import Grid, Volume
from bsiapp.study.report.group_maps import GroupMap, map_pictures
from manual.tutorial import opened

pytestmark = pytest.mark.slow
LAPTOP = (1280, 640)
UNFOLD = "document.querySelectorAll('details').forEach(each => { each.open = true; })"


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """The toy's report, of three visits with a warning; and that of a study with two methods."""
    chromium()
    root = tmp_path_factory.mktemp("pages")
    files = {t1w("01", n): toy_scan(n) for n in (1, 2, 3)} | {t1w("01", 4): b"truncated"}
    files["sub-01/sub-01_sessions.tsv"] = "session_id\tdays\tage\n" + "".join(
        f"ses-{n}\t{365 * n}\t65\n" for n in (1, 2, 3)
    )
    with toy_preparation():
        assert run(make_dataset(root / "toy", files), root / "one", "participant", "--regions", "brain") == 0
    changes = cohort(12)
    people = changes[["participant_id", "group"]].drop_duplicates().assign(age=np.linspace(64, 66, 24).round(1))
    both = pd.concat(
        [changes.assign(method="robust"), changes.assign(method="kn-bsi", change_ml=0.8 * changes.change_ml)]
    )
    assert run(*study(root, both, {"participants.tsv": people.to_csv(sep="\t", index=False)})) == 0
    return root


@pytest.fixture(params=["one/sub-01.html", "out/group.html"])
def report(root, request):
    return root / request.param


def first_screen(page):
    box = page.locator("#answer").bounding_box()
    assert box["y"] + box["height"] < LAPTOP[1]
    assert len(page.inner_text("body").split()) < 600
    assert not re.search("kn-bsi|tests? of bias found|BSI", page.inner_text("body"))
    return page.inner_text("#answer")


def test_a_participants_first_screen_answers(root):
    brain = read_summary(root / "one", "01").loc["brain"]
    with opened(root / "one/sub-01.html", size=LAPTOP) as page:
        said = first_screen(page)
        page.fill("#slide", "1")
        assert page.locator("#visits img:visible").get_attribute("alt") == page.inner_text("#shown") == "ses-2"
    numbers = re.search(r"within the error: (\S+)% a year.*interval is (\S+) to (\S+)%", said, re.S).groups()
    assert list(map(float, numbers)) == pytest.approx(list(brain.filter(like="annual_")), abs=0.051)
    assert "At 66, a healthy brain loses" in said
    assert "a visit can't be read (ses-4). Fetch, copy or convert its scan again" in said


def test_a_groups_first_screen_answers(root):
    contrast = read(root, "contrasts").query("method == 'robust'").iloc[0]
    with opened(root / "out/group.html", size=LAPTOP) as page:
        said = first_screen(page)
    assert f"patient lost {-contrast.difference:.2f}% a year more than control (95% CI {-contrast.ci_high:.2f}" in said
    assert "12 in control, 12 in patient" in said
    assert re.search(r"in control, not clearly .* in patient, yes \(", said)  # they lose 0.5% and 2% a year


def test_every_code_is_explained_where_it_stands(report):
    with opened(report) as page:
        page.evaluate(UNFOLD)
        assert [
            each for each in page.locator("th").all_text_contents() if re.search("_|[a-z][A-Z]|^(qc|q|ci|df)$", each)
        ] == []
        explained = 0
        for text in page.locator("#answer, .section").all_inner_texts():
            for name in {*re.findall(r"[\w-]+", text)} & METHODS.keys():
                explained += 1
                assert f"{name}: {METHODS[name].title}" in text
        assert explained >= 2


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_every_row_prints(report, paper):
    with opened(report, size=LAPTOP) as page:
        rows = page.locator("tbody tr").evaluate_all("rows => rows.map(row => row.textContent)")
        folded = page.locator("details:not([open])").count()
        sheets = PdfReader(io.BytesIO(page.pdf(format=paper))).pages
        assert page.locator("details:not([open])").count() == folded > 3
        page.set_viewport_size({"width": 688, "height": 1000})  # A4, within its margins
        page.emulate_media(media="print")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        ends = page.locator("table").evaluate_all("tables => tables.map(table => table.getBoundingClientRect().right)")
    printed = re.sub(r"\s", "", "".join(sheet.extract_text() for sheet in sheets)).replace("ﬁ", "fi").replace("ﬀ", "ff")
    assert len(rows) > 10
    assert [row for row in rows if re.sub(r"\s", "", row) not in printed] == []
    assert max(ends) <= 688


def test_a_narrow_window_needs_no_scrolling_sideways(report):
    with opened(report, size=(360, 640)) as page:
        page.evaluate(UNFOLD)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_each_figure_and_table_can_be_saved(report):
    def saved(button):
        with page.expect_download() as download:
            button.click()
        return download.value.path().read_bytes()

    with opened(report) as page:
        page.evaluate(UNFOLD)
        assert page.locator("img:not(figure img)").count() == 0
        assert page.locator("figure:has(.save)").count() == page.locator("figure").count() > 4
        buttons = page.get_by_role("button", name="Save table")
        assert buttons.count() == page.locator("table").count()
        table = pd.read_csv(io.BytesIO(saved(buttons.first)), dtype=str, keep_default_na=False)
        assert table.to_numpy().ravel().tolist() == page.locator("table").first.locator("td").all_text_contents()
        assert b"</text>" in saved(page.get_by_role("button", name="Save as SVG").first)
        picture = Image.open(io.BytesIO(saved(page.get_by_role("button", name="Save as PNG").first)))
        assert picture.width > 1000 and np.asarray(picture.convert("L")).std() > 5


def test_a_participants_maps_carry_one_colour_bar(root):
    with opened(root / "one/sub-01.html") as page:
        urls = [
            page.locator(f"img[alt^='{alt}']").first.get_attribute("src") for alt in ("The map of change", "kn-bsi")
        ]
    ours, theirs = (np.asarray(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))), float) for url in urls)
    assert np.abs(ours[-56:] - theirs[-56:]).mean() < 1
    bar = ours[-53, (ours.shape[1] - 400) // 2 :][:400]
    assert np.abs(bar - 255 * matplotlib.colormaps["RdBu_r"](np.linspace(0, 1, 400))[:, :3]).mean() < 4


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_groups_maps_pass_through_the_difference_on_its_own_side(sign):
    brain = reference_brain()
    grid = Grid((66, 78, 63), brain.affine @ np.diag([3, 3, 3, 1]))
    spot = np.zeros(grid.shape, "f4")
    spot[18:21, 50:53, 40:43] = sign  # from x = -44, y = 16 and z = 48 mm
    image = Volume(spot, grid.affine)
    difference = GroupMap("a", "b", 9, {"difference": image, "t": image, "logp": image.with_data(2 * np.abs(spot))})
    means = [
        GroupMap(name, None, 9, {"mean": image.with_data(-size * np.abs(spot))}) for name, size in [("a", 1), ("b", 3)]
    ]
    (first, caption), *others = map_pictures([difference, *means], ["brain", "hippocampus"])
    assert caption.endswith("Through the clearest difference and the hippocampus (both sides).")
    axial = first.axes[2]
    assert [text.get_text() for text in sorted(axial.texts, key=lambda text: text.get_position())] == ["L", "R"]
    shown = axial.images[0].get_array()
    assert shown[:, : shown.shape[1] // 2].sum() == 9 * sign
    assert first.axes[-1].get_ylabel() == "difference, % a year"
    assert len({figure.axes[0].images[0].get_clim() for figure, _ in others}) == 1
