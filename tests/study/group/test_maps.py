"""Group maps, from made-up participants' maps on a small grid."""

import group_statistics
import nibabel
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import cube, make_dataset, run, simulated_changes
from scipy import stats

from bsiapp.bids.tables import table_text
from bsiapp.common.labels import GROUPS
from bsiapp.record.layout import yearly_map_file
from bsiapp.study.results.changes import COLUMNS
from bsiapp.study.stats import voxelwise

GRID = cube(20, 2)
SPOT = np.linalg.norm(GRID.coordinates() - np.reshape([-7, 3, 5], (3, 1, 1, 1)), axis=0) < 5


def test_blocks_of_voxels_give_the_test_of_all_at_once(monkeypatch):
    rng = np.random.default_rng(0)
    member, age = np.arange(20) % 2 == 1, rng.normal(size=(20, 1))
    values = rng.normal(size=(20, 300)) + age + 4 * np.outer(member, np.arange(300) < 5)
    monkeypatch.setattr(voxelwise, "_VALUES_AT_ONCE", 2000)
    ours = voxelwise.voxel_test(values, np.arange(20), member, age, 0)
    fit = sm.OLS(values[:, 0], np.column_stack([member, np.ones(20), age])).fit()
    assert ours.difference[0] == pytest.approx(fit.params[0])
    monkeypatch.setattr(voxelwise, "_VALUES_AT_ONCE", 10**9)
    np.testing.assert_array_equal(voxelwise.voxel_test(values, np.arange(20), member, age, 0).p, ours.p)
    assert np.flatnonzero(ours.p < 0.05).tolist() == [0, 1, 2, 3, 4]


def test_a_voxels_t_is_welchs():
    member = np.arange(20) < 6
    values = np.random.default_rng(0).normal(size=(20, 50)) * np.where(member, 3, 1)[:, None]
    ours = voxelwise.voxel_test(values, np.arange(20), member, np.empty((20, 0)), 0)
    np.testing.assert_allclose(ours.t, stats.ttest_ind(values[member], values[~member], equal_var=False)[0], atol=1e-4)


def test_a_small_noisy_group_gives_few_false_maps():
    assert group_statistics.false_maps((8, 32), (3, 1), 150, voxels=60) < 10


@pytest.mark.slow
@pytest.mark.parametrize("loss", [3, 0])
def test_a_groups_loss_survives_where_it_is_and_nowhere_else(tmp_path, loss):
    rng, out = np.random.default_rng(0), tmp_path / "out"
    groups = {f"sub-{n}": ["control", "../AD"][n % 2] for n in range(14)}
    for n, name in enumerate(groups):
        rows = simulated_changes(rng, 1, (0, 1), regions=GROUPS["cortex"][:6]).assign(
            participant_id=name, method="robust"
        )
        data = (rng.normal(size=GRID.shape) - loss * SPOT * (n % 2)).astype("f4")
        data[: 5 * (n == 0)] = np.nan  # one slab
        files = {(out / yearly_map_file(name)).relative_to(out): nibabel.Nifti1Image(data, GRID.affine)}
        make_dataset(
            out, files | {f"{name}/{name}_desc-atrophy_change.tsv": table_text(rows.reindex(columns=list(COLUMNS)))}
        )
    (out / "dataset_description.json").unlink()
    listed = pd.Series(groups, name="group").rename_axis("participant_id").to_csv(sep="\t")
    assert run(make_dataset(tmp_path / "raw", {"participants.tsv": listed}), out, "group") == 0
    maps = {path.name.split("_", 1)[1]: nibabel.load(path).get_fdata() for path in out.glob("group/*.nii.gz")}
    surviving = maps["contrast-ADVscontrol_stat-logp_statmap.nii.gz"] > 1.3
    assert surviving[SPOT].mean() > 0.9 if loss else not surviving.any()
    assert maps["contrast-AD_stat-mean_statmap.nii.gz"][SPOT].min() == pytest.approx(-loss, abs=0.6)
    page = (out / "group.html").read_text()
    assert ("Nothing survives" in page) == (not loss)
    assert "the parcels of the cortex" in page
