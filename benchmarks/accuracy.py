"""Every method and region against the truth: on `known`, and on visits simulated here from other heads."""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import parser, print_markdown, read_changes

import bsiapp
from bsiapp.bids.nifti import encode_volume
from bsiapp.bids.paths import write_atomically
from bsiapp.execution.resources import limit_threads, reuse_memory
from bsiapp.measures import METHODS
from bsiapp.simulate.acquisition import acquire
from bsiapp.simulate.darkening import Darkener
from bsiapp.simulate.deformation import Deformer
from bsiapp.simulate.head import scanned_head
from bsiapp.simulate.protocol import Protocol

PERCENT = {"brain": -1.5, "ventricles": 10.0, "hippocampus-L": -5.0, "hippocampus-R": -3.0}
KINDS = {"ses-y1": "known", "ses-y2": "known", "ses-deformed": "deformed", "ses-darkened": "darkened"}
KEYS = ["participant_id", "session_to", "region"]


def simulate(scan, root, name, rng):
    """Five visits of one head, and the true percentages."""
    head, protocol = scanned_head(scan), Protocol()
    visits = {"base": (None, protocol), "rescan": (None, protocol), "upgrade": (None, protocol.upgraded())}
    for session, model in (("deformed", Deformer), ("darkened", Darkener)):
        visits[session] = model(head, list(PERCENT)).change(PERCENT), protocol
    for session, (changed, used) in visits.items():
        path = root / f"sub-{name}/ses-{session}/anat/sub-{name}_ses-{session}_T1w.nii.gz"
        write_atomically(path, encode_volume(acquire(head, used, rng, changed)))
        for region, mask in head.regions.items():
            yield (
                f"sub-{name}",
                f"ses-{session}",
                region,
                changed.change_ml[region] * 1e5 / mask.sum() if changed else 0,
            )


def truths(options, folder):
    """Simulate the heads, unless `folder` already holds them."""
    path = folder / "simulated/sourcedata/truth.tsv"
    if not path.exists():
        rng, scans = np.random.default_rng(0), [options.data / f"heads/{name}_T1w.nii.gz" for name in options.heads]
        rows = [row for n, scan in enumerate(scans) for row in simulate(scan, folder / "simulated", f"head{n}", rng)]
        write_atomically(path, pd.DataFrame(rows, columns=[*KEYS, "true"]).to_csv(sep="\t", index=False))
    known = pd.concat(pd.read_csv(each, sep="\t") for each in (options.data / "known/sourcedata").glob("*_truth.tsv"))
    known = known.query("session_from == 'ses-base'").rename(columns={"change_percent": "true"})
    return pd.concat([known[[*KEYS, "true"]], pd.read_csv(path, sep="\t")])


def scores(rows):
    def rms(session):
        return np.sqrt(np.mean(rows.query("session_to == @session").change_percent ** 2))

    kinds = rows.groupby("kind", sort=False)
    slopes = {f"slope, {kind}": part.change_percent @ part.true / (part.true @ part.true) for kind, part in kinds}
    return pd.Series(slopes | {"rescan, %": rms("ses-rescan"), "new protocol, %": rms("ses-upgrade")})


def plot(rows, path):
    figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained", sharey=True)
    methods = list(rows.method.unique())
    marks = {"known": "o", "deformed": "s", "darkened": "^"}
    for axis, (region, part) in zip(axes, rows.dropna(subset="kind").groupby("structure", sort=False), strict=True):
        for n, (kind, points) in enumerate(part.groupby("kind", sort=False)):
            heights = points.method.map(methods.index) + 0.2 * (n - 1)
            axis.plot(points.change_percent / points.true, heights, marks[kind], alpha=0.7, label=kind)
        axis.axvline(1, color="grey", zorder=0)
        axis.set(title=region, xlabel="measured / true simulated change", xlim=(-0.05, 1.6))
    axes[0].set_yticks(range(len(methods)), methods)
    axes[0].invert_yaxis()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right")
    figure.savefig(path, dpi=80)


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--heads", nargs="+", default=["memprage", "submillimetre"])
    arguments.add_argument(
        "--methods", nargs="+", default=[name for name in METHODS if name not in ("seg-cross", "seg-long", "thickness")]
    )
    arguments.add_argument("--keep", type=Path, help="a folder in which the scans and results stay")
    arguments.add_argument("--plot", type=Path, default=Path(__file__).parents[1] / "docs/accuracy.png")
    options = arguments.parse_args()
    reuse_memory()
    limit_threads(options.n_cpus)
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        truth = truths(options, folder)
        slow, quick = (
            [name for name in options.methods if name.startswith("dbm") == wanted] for wanted in (True, False)
        )
        runs = {
            "simulated": (folder / "simulated", options.methods, []),
            "known": (options.data / "known", quick, []),
            "known-pair": (options.data / "known", slow, ["--session-label", "base", "y2"]),  # a whole brain takes long
        }
        runs = {name: run for name, run in runs.items() if run[1]}
        for name, (raw, methods, more) in runs.items():
            flags = ["--skip-bids-validator", "--n-cpus", str(options.n_cpus), *more, "--methods", *methods]
            if status := bsiapp.main([str(raw), str(folder / "out" / name), "participant", *flags]):
                sys.exit(status)
        changes = pd.concat(read_changes(folder / "out" / name) for name in sorted(runs))
    rows = changes.query("session_from == 'ses-base'").merge(truth, on=KEYS)
    rows = rows.assign(kind=rows.session_to.map(KINDS), structure=rows.region.str.replace("-[LR]$", "", regex=True))
    table = rows.groupby(["structure", "method"], sort=False).apply(scores, include_groups=False)
    print_markdown(table.loc[rows.structure.unique()].reset_index("method"))
    plot(rows, options.plot)


if __name__ == "__main__":
    main()
