"""seg-cross, seg-long and thickness on simulated visits of real heads: a rescan, and one with known change."""

import tempfile
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
from common import parser, print_markdown, read_changes

import bsiapp
from bsiapp.bids.nifti import encode_volume
from bsiapp.bids.paths import write_atomically
from bsiapp.execution.resources import limit_threads, reuse_memory
from bsiapp.images.simulation.acquisition import acquire
from bsiapp.images.simulation.darkening import Darkener
from bsiapp.images.simulation.deformation import Deformer
from bsiapp.images.simulation.head import scanned_head
from bsiapp.images.simulation.protocol import Protocol

FLAGS = ["--skip-bids-validator", "--methods", "seg-cross", "seg-long", "thickness", "--regions", "brain", "ventricles"]


def simulate(scan, root, name, rng):
    head = scanned_head(scan)
    visits = {"base": None, "rescan": None}
    visits["shrunk"] = Darkener(head, ["hippocampus-L"]).change({"hippocampus-L": -2})
    visits["swollen"] = Deformer(head, ["ventricles"]).change({"ventricles": 30})
    for session, changed in visits.items():
        path = root / f"sub-{name}/ses-{session}/anat/sub-{name}_ses-{session}_T1w.nii.gz"
        write_atomically(path, encode_volume(acquire(head, Protocol(), rng, changed)))


def scores(rows, folder):
    rows = rows.query("session_from == 'ses-base'").set_index(["method", "session_to", "region"]).sort_index()
    rescan, hippocampi = rows.loc["seg-long", "ses-rescan"], ["hippocampus-L", "hippocampus-R"]
    first, second = (
        np.concatenate([nibabel.load(path).agg_data() for path in sorted(folder.glob(f"ses-{s}/anat/*.shape.gii"))])
        for s in ("base", "rescan")
    )
    first, second = first[first > 0], second[first > 0]
    white = [nibabel.load(path).agg_data() for path in folder.glob("anat/*white.surf.gii")]
    return {
        "seg-cross, rescan ASPC over regions, %": rows.loc["seg-cross", "ses-rescan"].spc.abs().mean(),
        "seg-long, rescan ASPC over regions, %": rescan.spc.abs().mean(),
        "seg-long, rescan ASPC of hippocampi, %": rescan.spc[hippocampi].abs().mean(),
        "seg-long, rescan Dice of hippocampi": rescan.dice[hippocampi].min(),
        "seg-long, left hippocampus darkened by 2%": rows.change_percent["seg-long", "ses-shrunk", "hippocampus-L"],
        "seg-long, the right one beside it": rows.change_percent["seg-long", "ses-shrunk", "hippocampus-R"],
        "seg-long, ventricles grown by 30%": rows.change_percent["seg-long", "ses-swollen", "ventricles"],
        "thickness, mean over vertices, mm": first.mean(),
        "thickness, rescan ASPC a vertex, %": np.mean(200 * np.abs(second - first) / (second + first)),
        "thickness, rescan ASPC a parcel, %": rows.loc["thickness", "ses-rescan"].spc.abs().mean(),
        "Euler number": min(len(vertices) - len(faces) / 2 for vertices, faces in white),
    }


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--heads", nargs="+", default=["memprage", "submillimetre"])
    arguments.add_argument("--keep", type=Path, help="a folder in which the scans and results stay")
    options = arguments.parse_args()
    reuse_memory()
    limit_threads(options.n_cpus)
    names = {head: head.replace("-", "") for head in options.heads}
    with tempfile.TemporaryDirectory() as scratch:
        root = options.keep or Path(scratch)
        for head, name in names.items():
            if not (root / "raw" / f"sub-{name}").exists():
                simulate(options.data / f"heads/{head}_T1w.nii.gz", root / "raw", name, np.random.default_rng(0))
        flags = [
            *FLAGS,
            "hippocampus",
            "subcortical",
            "--n-cpus",
            str(options.n_cpus),
            "--participant-label",
            *names.values(),
        ]
        if status := bsiapp.main([str(root / "raw"), str(root / "out"), "participant", *flags]):
            raise SystemExit(status)
        changes = read_changes(root / "out").set_index("participant_id")
        print_markdown(
            pd.DataFrame(
                {head: scores(changes.loc[f"sub-{name}"], root / f"out/sub-{name}") for head, name in names.items()}
            )
        )


if __name__ == "__main__":
    main()
