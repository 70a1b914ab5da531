"""What the benchmarks share: where the scans are, timed runs, and tables in Markdown."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]


def parser(description):
    parser = argparse.ArgumentParser(description=description)
    default = os.environ.get("BSIAPP_DATA", ROOT.parent / "shared" / "data")
    parser.add_argument("--data", type=Path, default=default, help="the folder that holds known/ and heads/")
    parser.add_argument("--n-cpus", type=int, default=2)
    return parser


def print_table(*tables):
    """Run the one of these functions, ``print_NAME``, that the command's first word names. It gets a `parser`."""
    named = {each.__name__.removeprefix("print_"): each for each in tables}
    if not (table := named.get(sys.argv.pop(1) if sys.argv[1:] else "")):
        raise SystemExit(
            "Name a table:\n" + "\n".join(f"  {name}: {f.__doc__.splitlines()[0]}" for name, f in named.items())
        )
    table(parser(table.__doc__))


def source_at(commit, folder):
    """Unpack that commit's package into `folder`, for `timed`."""
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["git", "archive", "--output", folder / "source.zip", commit, "bsiapp"], cwd=ROOT, check=True)
    shutil.unpack_archive(folder / "source.zip", folder)
    shutil.copytree(ROOT / "bsiapp/data", folder / "bsiapp/data", dirs_exist_ok=True)
    if "bundled_file" in "".join(path.read_text() for path in folder.rglob("reference.py")):  # it reads the packages
        wheels = json.loads((ROOT / "bsiapp/data/wheels.json").read_text())
        packages = [f"{name}=={version}" for name, (version, *_) in wheels.items()]
        subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", folder, *packages], check=True)
    return folder


def timed(*arguments, source=ROOT):
    """Run the bsiapp in the folder `source` in a process of its own: seconds, and peak gigabytes."""
    script = "import bsiapp, resource; status = bsiapp.main(); print(resource.getrusage(0).ru_maxrss); exit(status)"
    command, start = [sys.executable, "-P", "-c", script, *map(str, arguments)], time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(source)})
    if done.returncode:
        raise SystemExit(done.stderr)
    return time.perf_counter() - start, int(done.stdout.split()[-1]) * (1 if sys.platform == "darwin" else 1024) / 1e9


def timed_run(raw, output, *options, source=ROOT):
    """`timed` for one participant, and each stage's seconds."""
    seconds, peak = timed(raw, output, "participant", *options, source=source)
    return seconds, peak, json.loads(next(output.glob("sub-*/*_provenance.json")).read_text())["StageSeconds"]


def read_changes(output):
    return pd.concat(pd.read_csv(path, sep="\t") for path in sorted(output.glob("sub-*/*_desc-atrophy_change.tsv")))


def print_markdown(table, digits=2):
    print(table.to_markdown(floatfmt=f".{digits}f").replace(" nan ", "     "), end="\n\n", flush=True)


def copy_results(folder, output, name):
    """Give the participant `name` the record and the tables in another's `folder`."""
    (output / name).mkdir(parents=True)
    for path in folder.glob("*.*"):
        # With checksums of their own, or all would fail as copies.
        text = re.sub('"([0-9a-f]{64})"', rf'"\1{name}"', path.read_text().replace(folder.name, name))
        (output / name / path.name.replace(folder.name, name)).write_text(text)
