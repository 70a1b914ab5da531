"""No JSON file ends in a traceback, or is read whole whatever its size."""

import json
import os

import pytest
from helpers import blank, make_dataset, run, t1w

from bsiapp.bids.paths import read_json
from bsiapp.bids.sidecars import read_sidecars
from bsiapp.common.errors import InputError, UsageError
from bsiapp.images.reading.coils import read_coil_file
from bsiapp.images.reading.segmenters import segmentations_for

# Python's parser refuses the first; it takes the second, on which later code would run out of stack.
FAULTS = {100_000: "limit of 50 deep", 600: "limit of 50 deep", None: "limit of 50 MB"}


def nested(depth):
    return '{"t1w": {"run": ' + "[" * (depth - 2) + "1" + "]" * (depth - 2) + "}}"


def spoil(path, depth):
    """Without a depth, it is a sparse file of 20 GB."""
    path.write_text(nested(depth or 2))
    if not depth:
        os.truncate(path, 20 * 10**9)
    return path


@pytest.mark.parametrize("depth", FAULTS)
@pytest.mark.parametrize("flag", [None, "--bids-filter-file", "--gradient-coefficients", "--brainlife"])
def test_the_command_refuses_it_by_name(tmp_path, capsys, flag, depth):
    raw = make_dataset(tmp_path / "raw", {t1w(1, n): blank() for n in (1, 2)})
    path = spoil(tmp_path / "given.json" if flag else raw / "dataset_description.json", depth)
    folders = [] if flag == "--brainlife" else [raw, tmp_path / "out", "participant"]
    assert run(*folders, *([flag, path] if flag else []))
    said = capsys.readouterr().err
    assert path.name in said
    assert FAULTS[depth] in said


@pytest.mark.parametrize("depth", FAULTS)
def test_so_are_a_sidecar_and_another_tools_description(tmp_path, depth):
    make_dataset(tmp_path, {"sub-1/anat/sub-1_dseg.nii.gz": None})
    spoil(tmp_path / "T1w.json", depth)
    spoil(tmp_path / "dataset_description.json", depth)
    with pytest.raises(InputError, match=f"T1w.json .*{FAULTS[depth]}"):
        read_sidecars(tmp_path, tmp_path / t1w(1, 1))
    with pytest.raises(InputError, match=f"description.json .*{FAULTS[depth]}"):
        segmentations_for(tmp_path, "sub-1", ["ses-1"])


def test_so_is_a_giant_file_of_coefficients(tmp_path):
    with pytest.raises(UsageError, match=r"coil.grad is over the limit of 50 MB"):
        read_coil_file(spoil(tmp_path / "coil.grad", None))


def test_the_limit_of_depth_is_exact(tmp_path):
    assert read_json(spoil(tmp_path / "a.json", 50), InputError) == json.loads(nested(50))
    with pytest.raises(InputError, match="50 deep"):
        read_json(spoil(tmp_path / "a.json", 51), InputError)
