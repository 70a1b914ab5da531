"""The border between brain and CSF."""

import numpy as np
import pytest
from helpers import cube, inside

from bsiapp.images.anatomy.tissue import tissue_probabilities


def test_an_old_infarct_takes_its_own_volume_and_no_other():
    """Its fluid is darker than that of narrow sulci, which would then pass for brain."""
    points = cube(130).coordinates()
    intracranial, folds = np.linalg.norm(points, axis=0) < 62, 3 * np.sin(points / 4).sum(axis=0)
    intact = 0.2 + 0.5 * inside(0.8 - np.abs(folds), 1) + 0.3 * inside(3.5 - np.abs(folds), 1)
    cavity = inside(np.linalg.norm(points - np.reshape([30, 0, 0], (3, 1, 1, 1)), axis=0) - 24)
    before, after = (
        tissue_probabilities([each.astype("f4")], intracranial)[0] > 0.5
        for each in (intact, intact + cavity * (0.2 - intact))
    )
    assert after.sum() == pytest.approx(np.sum(before & (cavity < 0.5)), rel=0.02)
