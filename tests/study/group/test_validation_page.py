"""The study's validation through the command line."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import make_dataset, run, simulated_changes, simulated_slopes

from bsiapp.bids.tables import table_text
from bsiapp.study.results.changes import COLUMNS

pytestmark = pytest.mark.usefixtures("blank_figures")


def study(root, methods, count=30, years=(0, 0.01, 1), files=None):
    """`methods` gives each one's noise and slope, which is that of each participant's first scan."""
    rng, files = np.random.default_rng(0), dict(files or {})
    parts = {name: simulated_changes(rng, count, years, noise=methods[name][0]).assign(method=name) for name in methods}
    slopes = pd.concat(simulated_slopes(parts[name], {"deformation": methods[name][1]}) for name in methods)
    for name, rows in pd.concat(parts.values()).groupby("participant_id"):
        stem = f"derivatives/out/{name}/{name}_desc"
        files[f"{stem}-atrophy_change.tsv"] = table_text(rows.reindex(columns=list(COLUMNS)))
        files[f"{stem}-recovery_slopes.tsv"] = table_text(slopes[slopes.participant_id == name])
        files[f"{stem}-recovery_slopes.json"] = json.dumps({"ChangedSession": "ses-0", "OtherSession": "ses-1"})
    return make_dataset(root, files), root / "derivatives/out", "group"


def page(root):
    return (root / "derivatives/out/group.html").read_text()


def validation(root):
    return pd.read_csv(root / "derivatives/out/group/validation.tsv", sep="\t")


@pytest.mark.parametrize(
    ("methods", "years", "words"),
    [
        ({"robust": (0.4, 1), "jbsi": (0.1, 0.9), "kn-bsi": (0.01, 0.3)}, (0, 0.01), r"jbsi suits this study best\."),
        ({"robust": (0.1, 1), "jbsi": (0.1, 1)}, (0, 0.01), "robust suits .* 30 participants don.*t tell it from jbsi"),
        ({"jbsi": (0.1, 1), "robust": (0.1, 1)}, (0, 1), "robust suits .* can.*t be ranked against jbsi"),
        ({"kn-bsi": (0.1, 0.3), "gbsi": (0.1, 0.2)}, (0, 0.01), r"no method read 0\.8 to 1\.2.* kn-bsi: 0\.30"),
    ],
)
def test_the_page_says_which_method_suits(tmp_path, methods, years, words):
    assert run(*study(tmp_path, methods, years=years)) == 0
    assert re.search(f"<p>Brain: {words}", page(tmp_path))
    warning = "kn-bsi reads too little of a known deformation: brain 0.30"
    assert (warning in page(tmp_path)) == ("kn-bsi" in methods)
    assert (warning in page(tmp_path).partition("<h2")[0]) == ("robust" not in methods)


def test_slopes_by_the_scanner_of_the_changed_scan_without_those_left_out(tmp_path):
    sites = ["<b>north</b>", "south"]
    visits = "".join(f"a{n}\t{v}\t{sites[(n + (v == 2)) % 2]}\n" for n in range(8) for v in range(3))
    files = {
        "visits.tsv": f"participant_id\tsession_id\tsite\n{visits}",
        "exclude.tsv": "participant_id\tsession_id\treason\na0\tn/a\tmoved\na1\t1\tmoved\na3\t2\tmoved\n",
    }
    arguments = study(tmp_path, {"robust": (0.1, np.resize([0.6, 1.1], 8))}, 8, files=files)
    options = ["--visits", tmp_path / "visits.tsv", "--exclude", tmp_path / "exclude.tsv", "--scanner-column", "site"]
    assert run(*arguments, *options) == 0
    rows = validation(tmp_path)[["scanner", "n_recovery", "slope"]].to_numpy().tolist()
    assert rows == [["all", 6, 0.85], [sites[0], 3, 0.6], [sites[1], 3, 1.1]]
    assert "brain on &lt;b&gt;north&lt;/b&gt; 0.60" in page(tmp_path)
    assert sites[0] not in page(tmp_path)


def test_a_damaged_table_of_slopes_is_named_and_none_is_no_error(tmp_path, capsys):
    arguments = study(tmp_path, {"robust": (0.1, 1)}, 4)
    paths = sorted(tmp_path.glob("derivatives/out/*/*_slopes.tsv"))
    paths[0].write_text("method\tregion\n")
    assert run(*arguments) != 0
    assert f"{paths[0]} is damaged" in capsys.readouterr().err
    for path in paths:
        path.unlink()
    assert run(*arguments) == 0
    assert validation(tmp_path).slope.isna().all()
    assert "The slope needs --recovery-test at the participant level" in page(tmp_path)
