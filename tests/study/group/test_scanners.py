"""Scanners through the command line: from a column, and from the sidecars."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import make_dataset, run, t1w, without_figures

from bsiapp.bids.tables import table_text
from bsiapp.study.results.changes import COLUMNS
from bsiapp.study.stats.rows import changes_from_volumes


def read(out, name):
    return pd.read_csv(out / f"group/{name}.tsv", sep="\t")


@pytest.mark.parametrize("name", ["unequal", "noisier", "scanner"])
def test_the_null_studies_show_no_difference(tmp_path, shared_data, monkeypatch, name):
    without_figures(monkeypatch)
    table = shared_data / f"tables/null-{name}.tsv"
    assert run(tmp_path, "group", "--measures", table, "--scanner-column", "scanner") == 0
    contrasts = read(tmp_path, "contrasts")
    assert contrasts.p.item() > 0.05
    assert set(read(tmp_path, "change").qc) == {"unchecked"}
    assert run(tmp_path, "group", "--measures", table, "--scanner-column", "absent") == 2


@pytest.mark.usefixtures("blank_figures")
def test_the_sidecars_name_the_scanner_and_the_page_leads_with_an_uneven_change(tmp_path):
    rng, files, rows = np.random.default_rng(0), {}, []
    for n, year in np.ndindex(16, 3):
        new = year == 2 and (n % 2 or n == 0) and n < 13
        sidecar = {"ManufacturersModelName": "Prisma" if new else "Trio", "MagneticFieldStrength": [3, 2.89][year % 2]}
        sidecar["DeviceSerialNumber"] = f"scrambled{n}x{year}"
        files[t1w(n, year).replace("nii.gz", "json")] = json.dumps(sidecar)
        rows.append((f"sub-{n}", f"ses-{year}", year, 1000 * np.exp((new - year + rng.normal(0, 0.02)) / 100)))
    volumes = pd.DataFrame(rows, columns=["participant_id", "session_id", "years", "volume_ml"])
    changes = changes_from_volumes(volumes.assign(method="robust", region="brain")).assign(scheme="sym-sinc")
    for name, own in changes.groupby("participant_id"):
        files[f"derivatives/out/{name}/{name}_desc-atrophy_change.tsv"] = table_text(own.reindex(columns=list(COLUMNS)))
    groups = "participant_id\tgroup\n" + "".join(f"{n}\t{['control', 'AD'][n % 2]}\n" for n in range(16))
    out = tmp_path / "derivatives/out"
    assert run(make_dataset(tmp_path, files | {"participants.tsv": groups}), out, "group") == 0
    offset = read(out, "scanners").iloc[0]
    assert (offset.scanner, offset.reference, offset.offset_percent) == (
        "scanner 2",
        "scanner 1",
        pytest.approx(1, 0.05),
    )
    np.testing.assert_allclose(read(out, "rates").annual_percent, -1, atol=0.07)
    top = (out / "group.html").read_text().partition("<img")[0]
    assert "scanner 1 is a Trio 3T, scanner 2 is a Prisma 3T" in top
    assert "unevenly between the groups: for 6 of 8 in AD, 1 of 8 in control" in top
