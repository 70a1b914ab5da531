"""Seconds from opening review.html to its first pictures, for a study whose participants are copies of one."""

import json
import shutil
import sys
import tempfile
import time
from pathlib import Path

from common import copy_results, parser, timed

from bsiapp.simulate import main as simulate

sys.path.append(str(Path(__file__).parents[1]))
from manual.tutorial import opened, press, save_ratings

LOADED = "document.images.length && [...document.images].every(image => image.complete && image.naturalWidth)"


def copied_study(root, count):
    """Three simulated visits, two of them with faults, so that every participant has findings."""
    simulate([str(root / "raw"), "--group", "a:1:brain=-1", "--years", "0", "1", "2", "--confounds", "motion", "curve"])
    timed(root / "raw", root / "one", "participant", "--methods", "robust", "--outputs", "minimal")
    own, names = root / "one/sub-01", [f"sub-{n:04}" for n in range(count)]
    for name in names:
        copy_results(own, root / "out", name)
        (root / "out" / name / "figures").mkdir()
        for path in own.glob("figures/*"):
            (root / "out" / name / "figures" / path.name.replace("sub-01", name)).hardlink_to(path)
    shutil.rmtree(root / "raw/sub-01")
    rows = "".join(f"{name}\t{'ab'[n % 2]}\n" for n, name in enumerate(names))
    (root / "raw/participants.tsv").write_text(f"participant_id\tgroup\n{rows}")
    return len(json.loads((own / "sub-01_desc-qc_metrics.json").read_text())["Findings"])


def seconds(page, action):
    start = time.perf_counter()
    action()
    page.wait_for_function(LOADED)
    return time.perf_counter() - start


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--participants", type=int, default=2000)
    count = arguments.parse_args().participants
    with tempfile.TemporaryDirectory() as scratch:
        findings, path = copied_study(root := Path(scratch), count), root / "out/review.html"
        print("The group level: {:.0f} s, {:.1f} GB".format(*timed(root / "raw", root / "out", "group")))
        print(f"{count} participants with {findings} findings each; the page has {path.stat().st_size / 1e6:.1f} MB")
        (root / "blank.html").touch()
        for state in ("Unrated", "All rated"):
            with opened(root / "blank.html", root / "profile") as page:
                opening = seconds(page, lambda page=page: page.goto(path.as_uri()))
                key = seconds(page, lambda page=page: press(page, "a"))
                print(f"{state}: opens in {opening:.2f} s; from a key to the next pictures {key:.2f} s")
                page.evaluate("everyVisit.forEach(each => ratings.set({...rowOf(each), review_rating: 'accept'}))")
                assert len(save_ratings(page, root / "ratings.tsv").read_text().splitlines()) == 3 * count + 1


if __name__ == "__main__":
    main()
