"""One segmentation of the participant, through both levels, on simulated 2 mm scans of the reference brain."""

import json

import nibabel
import numpy as np
import pandas as pd
import pytest
from helpers import make_dataset, read_changes, run, small_head, t1w

from bsiapp.images.anatomy.atlas import bundled_atlas

pytestmark = pytest.mark.slow
NAMES = {2: "white matter", 41: "white matter", 17: "<b>$a$", 53: "007", 18: "a/b", 54: "a b"}


def test_labels_in_a_space_of_their_own_are_measured_and_named(tmp_path, kept_scans):
    atlas = bundled_atlas()
    raw = make_dataset(tmp_path / "raw", {t1w("01", n): small_head(n) for n in (0, 1)} | {t1w("01", 2): b"broken"})
    names = dict.fromkeys(np.unique(atlas.labels[atlas.labels > 0]).tolist(), "cortex") | NAMES | {4: "CSF"}
    table = "index\tname\n" + "".join(f"{number}\t{name}\n" for number, name in names.items())
    labels = nibabel.Nifti1Image(atlas.labels, atlas.image.affine)
    own = make_dataset(tmp_path / "own", {"sub-01/anat/sub-01_dseg.nii.gz": labels, "dseg.tsv": table})
    output, options = tmp_path / "out", ["--segmentations", own, "--regions", "labels", "--methods", "robust"]
    assert run(raw, output, "participant", *options, *kept_scans) == 0

    assert set(read_changes(output, "01").query("session_to == 'ses-2'").qc) == {"fail"}
    path = output / "sub-01/sub-01_desc-atrophy_summary.tsv"
    summary = pd.read_csv(path, sep="\t", keep_default_na=False, index_col="region")
    assert set(summary.index) == set(names.values())
    assert summary.volume_ml["007"] == pytest.approx(np.sum(atlas.labels == 53) / 1000, rel=0.05)
    assert summary.change_percent.abs().max() < 3
    assert len(list(output.glob("sub-01/ses-0/anat/*_probseg.nii.gz"))) == len(summary)
    record = json.loads((output / "sub-01/sub-01_desc-qc_metrics.json").read_text())["Segmentations"]
    assert record["Files"] == ["sub-01/anat/sub-01_dseg.nii.gz"]
    assert run(raw, output, "group") == 0
    page, group = ((output / name).read_text() for name in ("sub-01.html", "group.html"))
    assert "The anatomy is from the study&#39;s own files" in page
    assert "&lt;b&gt;$a$" in page
    assert "<b>$a$" not in page + group
