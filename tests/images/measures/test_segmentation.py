"""seg-cross, seg-long and thickness on a real head with simulated visits, measured forwards and backwards."""

import nibabel
import numpy as np
import pandas as pd
import pytest
from helpers import make_dataset, read_changes, run, t1w

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def output(shared_data, kept_scans, tmp_path_factory):
    root, files = tmp_path_factory.mktemp("segmentation"), {}
    for participant, order in (("01", ("base", "rescan")), ("02", ("rescan", "base"))):
        files |= {t1w(participant, f"d{n}"): shared_data / "known" / t1w("01", name) for n, name in enumerate(order)}
    raw, regions = make_dataset(root / "raw", files), ["brain", "ventricles", "hippocampus", "subcortical"]
    for participant, more in (("01", ["thickness"]), ("02", [])):
        options = ["--participant-label", participant, "--methods", "seg-cross", "seg-long", *more, *kept_scans]
        assert run(raw, root / "out", "participant", *options, "--regions", *regions) == 0
    assert run(raw, root / "out", "group", "--include-failed") == 0  # the two are copies
    return root / "out"


def test_starting_from_the_template_halves_the_rescan_error(output):
    rows = read_changes(output, "01").set_index(["method", "region"])
    assert rows.spc["seg-long"].abs().mean() < rows.spc["seg-cross"].abs().mean() / 2
    hippocampi = rows.loc["seg-long"].loc[["hippocampus-L", "hippocampus-R"]]
    assert hippocampi.spc.abs().max() < 1.5
    assert hippocampi.dice.min() > 0.94
    assert pd.read_csv(output / "group/reliability.tsv", sep="\t").query("method == 'seg-long'").dice.min() > 0.94


def test_reversing_the_visits_changes_no_volume(output):
    forward, backward = (
        pd.read_csv(output / f"sub-{name}/sub-{name}_desc-segmentation_volumes.tsv", sep="\t") for name in ("01", "02")
    )
    np.testing.assert_allclose(
        forward.query("session_id == 'ses-d0'").volume_ml, backward.query("session_id == 'ses-d1'").volume_ml, rtol=1e-4
    )
    assert forward.query("method == 'seg-long' and region == 'intracranial'").volume_ml.nunique() == 1


@pytest.mark.parametrize("side", "LR")
def test_thickness(output, side):
    def load(session, kind):
        return nibabel.load(
            output / f"sub-01/ses-{session}/anat/sub-01_ses-{session}_hemi-{side}_space-individual_{kind}.gii"
        ).agg_data()

    vertices, faces = load("d0", "pial.surf")
    assert len(vertices) - len(faces) / 2 == 2
    assert (vertices[:, 0].mean() > load("d0", "white.surf")[0][:, 0].mean()) == (side == "R")
    first, second = (load(session, "thickness.shape") for session in ("d0", "d1"))
    assert np.mean(200 * np.abs(second - first)[first > 0] / (second + first)[first > 0]) < 3
    table = pd.read_csv(output / "sub-01/sub-01_desc-cortex_thickness.tsv", sep="\t").query("session_id == 'ses-d0'")
    assert 2.1 < table.set_index("region").thickness_mm[f"cortex-{side}"] < 3.0
    assert table.region.str.endswith(side).sum() == 35
