"""Follows docs/tutorial.md as a reader would: its commands in a shell, and its keys in a browser."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

DOCS = Path(__file__).parents[1] / "docs"
# A command with the output that is shown straight after it; or, in a comment, the keys to press on the review page.
_STEP = (
    r"(?<!<!-- not run -->\n)```sh\n(?P<command>.*?)```\n(?:\n```text\n(?P<shown>.*?)```)?|<!-- keys: (?P<keys>.*?) -->"
)


def follow(folder):
    """Yields each command, the output that the tutorial shows for it, and its real output."""
    for step in re.finditer(_STEP, (DOCS / "tutorial.md").read_text("utf-8"), re.DOTALL):
        if step["keys"]:
            with opened(folder / "results/review/index.html") as page:
                press(page, step["keys"])
                save_ratings(page, folder / "ratings.tsv")
        else:
            yield step["command"], step["shown"] or "", shell(step["command"], folder)


def shell(command, folder):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    options = {"cwd": folder, "env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run(["bash", "-ec", command], **options)
    if done.returncode:
        raise RuntimeError(f"{command}\n{done.stdout}")
    return done.stdout


@contextmanager
def opened(path, profile="", size=(1200, 680)):
    """The page at `path` in Chromium, without a network. The folder `profile` keeps what the browser stores."""
    with sync_playwright() as playwright:
        viewport, errors = {"width": size[0], "height": size[1]}, []
        options = {"executable_path": shutil.which("chromium"), "viewport": viewport, "offline": True}
        with playwright.chromium.launch_persistent_context(profile, **options) as browser:
            page = browser.new_page()
            page.on("pageerror", lambda error: errors.append(error))
            page.goto(path.as_uri())
            yield page
        if errors:
            raise errors[0]


def press(page, keys):
    """A word with a capital is a key's name, such as Enter or Alt+a. Any other is typed."""
    for word in keys.split():
        (page.keyboard.press if word[0].isupper() else page.keyboard.type)(word)


def save_ratings(page, path):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save ratings").click()
    download.value.save_as(path)
    return path
