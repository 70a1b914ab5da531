import numpy as np
import pytest
from nibabel.affines import from_matvec

from bsiapp.images.imaging.affine import Affine

POSE = Affine.pose(from_matvec(np.diag([2.0, 1, 1]), [0, 3, 0]))
TO_ATLAS = Affine(from_matvec(np.eye(3), [1, 0, 0]), "common", "atlas")


def test_a_scan_reaches_the_atlas_through_the_common_space():
    joined = TO_ATLAS @ ~POSE
    assert (joined.source, joined.target) == ("scan", "atlas")
    np.testing.assert_allclose(joined.apply([[4, 3, 5]]), [[3, 0, 5]])
    assert joined.volume_ratio == pytest.approx(0.5)


def test_a_forgotten_inverse_is_refused():
    with pytest.raises(ValueError, match="from the common space can't follow one to the scan space"):
        TO_ATLAS @ POSE
