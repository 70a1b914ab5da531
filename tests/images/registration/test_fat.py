"""A change of the readout moves fat, and the skull then seems to stretch."""

import numpy as np
import pytest
from helpers import read_changes, run

from bsiapp.images.registration.skull import false_stretches


def left_of(scales, shift):
    """The second scan's scale along each axis over the first's, in percent, without the false stretch."""
    poses = [np.diag([*np.exp(half * np.array(scales) / 100), 1]) for half in (-0.5, 0.5)]
    stretches = false_stretches(poses, np.outer([-0.5, 0.5], shift), np.zeros(3))
    first, second = (pose @ np.linalg.inv(each.transform) for pose, each in zip(poses, stretches, strict=True))
    return 100 * np.log(second.diagonal() / first.diagonal())[:3]


def test_only_the_scale_along_the_shift_of_fat_is_doubted():
    assert left_of([0.3, -0.2, -1], [0, 0, 0]) == pytest.approx([0.3, -0.2, -1])
    assert left_of([0.3, -0.2, -1], [0, 0, 2]) == pytest.approx([0.3, -0.2, 0], abs=0.1)


def test_a_scale_that_fat_could_not_give_stays():
    assert left_of([0, 0, 10], [0, 0, 0.5])[2] > 9


@pytest.mark.slow
def test_a_lower_bandwidth_is_no_change(shared_data, tmp_path):
    assert run(shared_data / "readout", tmp_path, "participant", "--regions", "brain", "--outputs", "minimal") == 0
    rows = read_changes(tmp_path, "01").set_index("method")
    assert rows.change_percent.abs().max() < 0.25
    assert rows.ci_low_percent["robust"] < 0 < rows.ci_high_percent["robust"]
