"""A simulated head through both levels. This needs no data from outside the clone."""

import pandas as pd
import pytest
from helpers import read_changes, read_summary, run, simulated_head

import bsiapp
from bsiapp.bids.nifti import read_volume
from bsiapp.images.imaging.resample import resample
from bsiapp.record.layout import yearly_map_file

pytestmark = pytest.mark.slow


def test_a_simulated_head_reads_its_true_change(tmp_path, capsys):
    raw, out = tmp_path / "raw", tmp_path / "out"
    assert bsiapp.simulate.main([str(raw), "--years", "0", "2", "--group", "patient:1:brain=-1,ventricles=6"]) == 0
    for level in ("participant", "group"):
        assert run(raw, out, level, "--methods", "robust", "--regions", "brain", "ventricles") == 0
    truth = pd.read_csv(raw / "sourcedata/truth.tsv", sep="\t").set_index("region").change_percent
    measured = read_changes(out, "01").set_index("region").change_percent
    rates = pd.read_csv(out / "group/rates.tsv", sep="\t").set_index("region").annual_percent
    for region in ("brain", "ventricles"):
        assert measured[region] == pytest.approx(truth[region], rel=0.1)
        assert rates[region] == pytest.approx(truth[region] / 2, rel=0.1)
    summary = read_summary(out, "01")
    for region, row in summary.iterrows():
        assert row.ci_low_percent < truth[region] < row.ci_high_percent
        assert row.annual_ci_low < truth[region] / 2 < row.annual_ci_high
    head, yearly = simulated_head(), read_volume(out / yearly_map_file("sub-01"))
    # This head is the standard space's own, so its ventricles must be where they were put.
    ventricles = resample(head.image.with_data(head.regions["ventricles"]), yearly.grid).data > 0.99
    assert yearly.data[ventricles].mean() == pytest.approx(truth["ventricles"] / 2, rel=0.25)
    assert len(list(out.glob("group/*_stat-mean_statmap.nii.gz"))) == 1
    assert summary.intracranial_ml["brain"] == pytest.approx(head.intracranial.sum() / 1000, rel=0.1)
    assert summary.brain_fraction["brain"] * summary.intracranial_ml["brain"] == pytest.approx(
        summary.volume_ml["brain"], rel=0.02
    )
    for text in (capsys.readouterr().out, (out / "sub-01.html").read_text()):
        assert "The brain shrank by" in text
