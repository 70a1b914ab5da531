"""Group maps of a simulated cohort with loss in the left hippocampus, and without; and the cost of 1,000 maps."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import copy_results, parser, timed

import bsiapp
from bsiapp.bids.nifti import read_volume
from bsiapp.common.labels import LABELS
from bsiapp.images.anatomy.atlas import bundled_atlas
from bsiapp.images.imaging.resample import resample_labels
from bsiapp.record.layout import yearly_map_file

GROUPS = ["control:5:brain=-0.5", "same:5:brain=-0.5", "patient:5:brain=-0.5,hippocampus-L=-4"]


def describe(output, group):
    t, logp = (read_volume(next(output.glob(f"group/*-{group}Vscontrol_stat-{n}_*.nii.gz"))) for n in ("t", "logp"))
    difference = read_volume(next(output.glob(f"group/*-{group}Vscontrol_stat-difference_*.nii.gz"))).data
    atlas = bundled_atlas()
    inside = resample_labels(atlas.image.with_data(atlas.labels), t.grid).data == LABELS["hippocampus-L"]
    losses = (logp.data > -np.log10(0.05)) & (t.data < 0)
    return {
        "least p": round(10 ** -float(logp.data.max()), 3),
        "voxels of loss that survive": int(losses.sum()),
        "of them in the hippocampus": int(losses[inside].sum()),
        "the peak of t is in it": bool(inside.flat[t.data.argmin()]),
        "the peak of loss is in it": bool(inside.flat[difference.argmin()]),
    }


def multiply(output, root, count):
    """A study of `count` participants, who share the files of those in `output`."""
    names, known = [f"sub-{n}" for n in range(count)], sorted(path.name for path in output.glob("sub-*/"))
    for name, source in zip(names, np.resize(known, count), strict=True):
        copy_results(output / source, root / "out", name)
        (root / "out" / yearly_map_file(name)).parent.mkdir()
        (root / "out" / yearly_map_file(name)).symlink_to(output / yearly_map_file(source))
    (root / "raw").mkdir()
    groups = pd.DataFrame({"participant_id": names, "group": np.resize(["control", "patient"], count)})
    groups.to_csv(root / "raw/participants.tsv", sep="\t", index=False)


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--keep", type=Path, help="a folder in which the scans and results stay")
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        raw, out = ((options.keep or Path(scratch)).absolute() / name for name in ("raw", "out"))
        if not raw.exists():
            flags = ["--head", str(options.data / "heads/memprage_T1w.nii.gz"), "--years", "0", "1", "--rate-sd", "0.1"]
            bsiapp.simulate.main([str(raw), *flags, *(f"--group={group}" for group in GROUPS)])
        for level in ("participant", "group"):
            timed(raw, out, level, "--methods", "robust", "--regions", "hippocampus", "--n-cpus", options.n_cpus)
        print(pd.DataFrame({group: describe(out, group) for group in ("patient", "same")}).to_markdown(), flush=True)
        multiply(out, many := Path(scratch) / "many", 1000)
        print(
            "1,000 maps: {:.0f} s, {:.1f} GB".format(
                *timed(many / "raw", many / "out", "group", "--skip-bids-validator")
            )
        )


if __name__ == "__main__":
    main()
