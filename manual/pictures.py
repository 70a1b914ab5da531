"""Remakes the manual's pictures in docs/images, from simulated heads alone. It takes about six minutes."""

import argparse
import base64
import html
import io
import re
import tempfile
from pathlib import Path

from PIL import Image

from . import diagrams
from .tutorial import DOCS, follow, opened, press, shell

_WIDEST = 1200
_EVERY_METHOD = (
    "bsiapp trial all participant --participant-label 01 --methods kn-bsi quarc dbm seg-long thickness "
    "--regions brain ventricles hippocampus subcortical"
)


def save(picture, name):
    """Slices as JPEG; charts and pages, whose lines must stay sharp, as PNG of few colours."""
    picture = picture.convert("RGB")
    picture.thumbnail((_WIDEST, _WIDEST), Image.Resampling.LANCZOS)
    if name.endswith(".png"):
        picture = picture.quantize(64, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    picture.save(DOCS / "images" / name, optimize=True, quality=75)


def from_report(path, about):
    """The first picture of a report whose description starts with `about`."""
    found = re.findall(r'<img src="([^"]*)" alt="([^"]*)"', path.read_text("utf-8"))
    url = next(url for url, alt in found if html.unescape(alt).startswith(about))
    if not url.startswith("data:image/svg"):
        return _image(base64.b64decode(url.partition(",")[2]))
    with opened(path) as page:
        page.evaluate("document.querySelectorAll('details').forEach(each => { each.open = true; })")
        return _image(page.locator(f'img[alt^="{about}"]').first.screenshot())


def screenshot(path, height, keys=""):
    with opened(path, size=(1100, height)) as page:
        press(page, keys)
        page.wait_for_function("[...document.images].every(image => image.complete)")
        return _image(page.screenshot())


def stacked(*pictures):
    whole = Image.new("RGB", (max(each.width for each in pictures), sum(each.height for each in pictures)))
    for n, each in enumerate(pictures):
        whole.paste(each, (0, sum(above.height for above in pictures[:n])))
    return whole


def _image(content):
    return Image.open(io.BytesIO(content))


def _drawn(figure):
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=100)
    return _image(buffer.getvalue())


def draw(folder):
    results, every = folder / "results", folder / "all/sub-01.html"
    pictures = {
        "report.png": screenshot(results / "sub-01.html", 640),
        "review.jpg": screenshot(results / "review/index.html", 590, "Alt+p"),
        "group.png": screenshot(results / "group.html", 700),
        "change.jpg": from_report(results / "sub-01.html", "The map of change"),
        "design.png": from_report(results / "group.html", "Participants against the trial's duration"),
        "maps.jpg": from_report(results / "group.html", "placebo: the mean"),
        "movement.jpg": Image.open(results / "sub-03/figures/sub-03_ses-2_desc-difference1.jpg"),
        "regions.jpg": Image.open(folder / "all/sub-01/figures/sub-01_desc-outlines2.jpg"),
        "deformation.jpg": stacked(from_report(every, "The map of change"), from_report(every, "dbm")),
        "segmentation.jpg": stacked(from_report(every, "seg-long"), from_report(every, "thickness")),
        "alignment.jpg": _drawn(diagrams.alignment(folder / "trial", folder / "all")),
        "intervals.png": _drawn(diagrams.intervals(folder / "trial", results)),
        "bsi.png": _drawn(diagrams.boundary_shift()),
        "bias.png": _drawn(diagrams.tests_of_bias()),
    }
    for name, picture in pictures.items():
        save(picture, name)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work here; if it holds an earlier run, only draw")
    keep = parser.parse_args().keep
    with tempfile.TemporaryDirectory() as scratch:
        (folder := (keep or Path(scratch)).absolute()).mkdir(exist_ok=True)
        if not (folder / "all").exists():
            for command, _, output in follow(folder):
                print(f"$ {command}{output}", flush=True)
            shell(_EVERY_METHOD, folder)
        draw(folder)


if __name__ == "__main__":
    main()
