"""A toy head for tests of plumbing: the simulated template at half its size, and so with an eighth of the voxels.

Only the steps that need a head of the usual size are replaced: the network, and the affine fits to the reference brain.
"""

from contextlib import contextmanager
from functools import cache

import nibabel
import numpy as np
import pytest
from helpers import simulated_head

from bsiapp.bids.paths import sha256
from bsiapp.images.imaging.resample import resample
from bsiapp.images.pipeline.loading import ScanCache
from bsiapp.images.reading.scans import load_scan
from bsiapp.images.registration.transforms import from_parameters
from bsiapp.images.simulation.acquisition import acquire
from bsiapp.images.simulation.protocol import Protocol

TO_FULL_SIZE = np.diag([2.0, 2, 2, 1])
STILL = Protocol(rotation_sd_degrees=0, translation_sd_mm=0, scale_sd_percent=0, voxel_mm=(2, 2, 2))


@cache
def _acquired(seed):
    return acquire(simulated_head(), STILL, np.random.default_rng(seed))


def toy_scan(seed, volume_ratio=1.0):
    """Its pose is in its header alone, so that one mask fits the voxels of all."""
    pose = from_parameters(np.random.default_rng(seed).normal(size=6) * np.repeat([0.5, 0.02], 3), np.zeros(3))
    size = np.diag([*[volume_ratio ** (1 / 3)] * 3, 1]) @ np.linalg.inv(TO_FULL_SIZE)
    return nibabel.Nifti1Image(_acquired(seed).data, pose @ size @ _acquired(seed).affine)


@contextmanager
def toy_preparation():
    head = simulated_head()
    mask = resample(head.image.with_data(head.intracranial), _acquired(1).grid).data > 0.5
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bsiapp.images.series.scan.intracranial_mask", lambda image: image.with_data(mask))
        patch.setattr("bsiapp.images.series.scan.reference_pose", lambda *_: TO_FULL_SIZE)
        patch.setattr("bsiapp.images.anatomy.atlas_fit.between_heads", lambda *_: (TO_FULL_SIZE, 1.0))
        yield


def prepared(raw, work_dir):
    """Options with which other processes find the toy scans in `raw` prepared. They can run what needs no atlas."""
    checksums = {path: sha256(path) for path in raw.rglob("*.nii.gz")}
    with toy_preparation():
        for path in checksums:
            ScanCache(work_dir, checksums).keep(path, None, load_scan(path))
    return ["--work-dir", work_dir]
