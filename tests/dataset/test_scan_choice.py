"""Choosing among a session's scans by their names, sidecars and headers."""

import json

import pytest
from helpers import blank, make_dataset, t1w

from bsiapp.bids.protocol import scan_kind
from bsiapp.common.errors import InputError
from bsiapp.dataset.finding import Dataset

MPRAGE = {"RepetitionTime": 2.3, "EchoTime": 0.003, "InversionTime": 0.9, "ImageType": ["ORIGINAL", "ND"]}
SPGR = {"RepetitionTime": 0.02, "EchoTime": 0.005}


def visits(root, *sessions):
    """A session maps each scan's entities to its sidecar, where `mm` and `side` describe its header."""
    files = {}
    for n, scans in enumerate(sessions, 1):
        for name, sidecar in ({each: {} for each in scans.split()} if isinstance(scans, str) else scans).items():
            path = t1w("01", n, "" if name == "plain" else f"{name}_")
            files[path] = blank(sidecar.get("mm", 1), sidecar.get("side", 200))
            files[path.replace("nii.gz", "json")] = json.dumps(sidecar)
    return Dataset.open(make_dataset(root, files)).visits("sub-01")


def chosen(found):
    return [" ".join(map(scan_kind, visit.scans)) for visit in found]


@pytest.mark.parametrize(
    ("scans", "expected", "reason"),
    [
        ("acq-D1S2 acq-D1S11", "acq-D1S11 acq-D1S2", "count as repeats"),
        ({"acq-first": MPRAGE, "acq-again": MPRAGE}, "acq-again acq-first", "count as repeats"),
        ({"acq-D1S2": MPRAGE, "acq-D1S3": MPRAGE | {"mm": 3}}, "acq-D1S2", "too coarse"),
        ({"acq-hires": {"mm": 0.5, "side": 60}, "acq-whole": {"mm": 1.3}}, "acq-whole", "a slab"),
        ("echo-1 echo-2 rec-RMS", "rec-RMS", "combines the echoes"),
        ("acq-MEMPRAGE_echo-1 acq-MEMPRAGE_echo-2 acq-MEMPRAGErms", "acq-MEMPRAGErms", "combines the echoes"),
        ("echo-1 echo-2 plain", "plain", "first echo"),
        ("echo-10 echo-2 echo-1", "echo-1", "first echo"),
        ("plain rec-norm", "rec-norm", "normalised"),
        ({"acq-a": MPRAGE, "acq-b": MPRAGE | {"ImageType": ["DIS3D"]}}, "acq-b", "distortion"),
        ("plain rec-denoised", "plain", "processed further"),
        ("acq-inv1 acq-inv2 acq-uni", "acq-uni", "scout"),
        ({"acq-mprage08": MPRAGE | {"mm": 0.7}, "acq-mprage10": MPRAGE}, "acq-mprage10", "nearer to 1 mm"),
    ],
)
def test_the_rule_chooses_and_says_why(tmp_path, scans, expected, reason):
    found = visits(tmp_path, scans, scans)
    assert chosen(found) == [expected] * 2
    assert reason in found[0].choice


def test_the_protocol_that_the_visits_share_outranks_the_better_scan(tmp_path):
    assert chosen(visits(tmp_path / "a", "plain rec-norm", "plain")) == ["plain", "plain"]
    renamed = visits(tmp_path / "b", {"acq-x": SPGR, "acq-y": MPRAGE}, {"acq-z": MPRAGE})
    assert chosen(renamed) == ["acq-y", "acq-z"]
    assert chosen(visits(tmp_path / "c", "acq-D1S2 acq-D1S3", "acq-D2S7")) == ["acq-D1S2 acq-D1S3", "acq-D2S7"]


@pytest.mark.parametrize(
    "scans",
    [{"acq-mprage": MPRAGE, "acq-spgr": SPGR}, {"acq-s1": MPRAGE, "acq-s2": SPGR}, "acq-3T acq-7T", "acq-a acq-b"],
)
def test_two_equally_good_protocols_are_refused(tmp_path, scans):
    with pytest.raises(InputError, match=r"several kinds.*--bids-filter-file"):
        visits(tmp_path, scans, scans)
