"""Analytic phantoms and tiny datasets."""

import gzip
import json
import os
import shutil
import time
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from itertools import product

import nibabel
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation
from scipy.special import erf

from bsiapp import main
from bsiapp.common.volume import Grid, Volume
from bsiapp.images.anatomy.tissue import tissue_probabilities
from bsiapp.images.imaging.affine import AS_IT_LIES
from bsiapp.images.imaging.resample import Source
from bsiapp.images.intensity.differential import correct_differential_bias, in_median_bias
from bsiapp.images.series.series import Series
from bsiapp.images.simulation.acquisition import acquire
from bsiapp.images.simulation.head import template_head
from bsiapp.images.simulation.protocol import Protocol
from bsiapp.study.report.group_page import Figures
from bsiapp.study.stats.rows import changes_from_volumes

IDENTITY = np.eye(4)
AXES = {
    "RAS": np.eye(3),
    "LAS": np.diag([-1.0, 1, 1]),
    "LPS": np.diag([-1.0, -1, 1]),
    "oblique": Rotation.from_euler("xyz", [17, -9, 24], degrees=True).as_matrix() @ np.diag([1.1, 0.9, 1.2]),
}
BSI_ONLY = ["--methods", "kn-bsi", "gbsi", "--regions", "brain"]


def cube(side, spacing=1.0):
    return Grid((side,) * 3, from_matvec(np.eye(3) * spacing, np.full(3, -spacing * (side - 1) / 2)))


def waves(points):
    """A band-limited function of `points` (3, ...), mm."""
    x, y, z = points
    return np.sin(0.5 * x + 0.2 * y) + np.cos(0.3 * y - 0.4 * z) + 3


def inside(distance, blur=0.6):
    """The blurred indicator of ``distance < 0``."""
    return 0.5 - 0.5 * erf(distance / blur / np.sqrt(2))


def toy_head(grid, pose=IDENTITY, noise=0.0, seed=0, brain_scale=1.0):
    """An ellipsoid of textured brain in a skull and scalp, and its mask. `pose` takes the head's mm to the grid's."""
    points = apply_affine(np.linalg.inv(pose), np.moveaxis(grid.coordinates(), 0, -1))
    semi_axes = np.array([44, 56, 38])
    depth = (np.linalg.norm(points / semi_axes, axis=-1) - 1) * 45
    shrunk = points / brain_scale
    rng = np.random.default_rng(1)
    vectors = rng.normal(size=(14, 3)) * np.geomspace(0.04, 0.3, 14)[:, None]
    texture = np.sin(shrunk.astype("f4") @ vectors.T.astype("f4") + rng.uniform(0, 6, 14).astype("f4")).sum(axis=-1)
    brain = inside((np.linalg.norm(shrunk / semi_axes, axis=-1) - 1) * 45 + 2, 1.2) * (0.6 + 0.25 * np.tanh(texture))
    x, y, z = np.moveaxis(points, -1, 0)
    scalp = (0.9 + 0.3 * np.sin(x / 4) * np.sin(y / 5) * np.sin(z / 4 + 1)) * inside(abs(depth - 7) - 2, 1.2)
    image = brain + 0.2 * inside(depth, 1.2) + scalp + noise * np.random.default_rng(seed).normal(size=grid.shape)
    return Volume(image.astype(np.float32), grid.affine), Volume(depth < 0, grid.affine)


def make_series(grid, images, intracranial, correct=True):
    """A series of images that are aligned already."""
    aligned = [(100 * image / image[intracranial].mean()).astype("f4") for image in images]
    sources = [[Source(Volume(image, grid.affine), AS_IT_LIES)] for image in aligned]
    corrected = correct_differential_bias(aligned, intracranial) if correct else aligned
    tissue = tissue_probabilities(in_median_bias(aligned, corrected), intracranial)
    return Series(grid, sources, aligned, corrected, tissue, intracranial, np.ones(grid.shape, bool))


def reversed_series(series):
    return replace(
        series, **{name: getattr(series, name)[::-1] for name in ("sources", "aligned", "corrected", "tissue")}
    )


def dice(first, second):
    return 2 * np.sum(first & second) / (first.sum() + second.sum())


def make_dataset(root, files):
    """`files` maps paths to text, bytes, a NIfTI image, a file to link to, or None for an empty file."""
    files = {"dataset_description.json": json.dumps({"Name": "test", "BIDSVersion": "1.10.0"})} | files
    for name, content in files.items():
        path = root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, nibabel.spatialimages.SpatialImage):
            content.to_filename(path)
        elif isinstance(content, str | bytes | None):
            path.write_bytes(content.encode() if isinstance(content, str) else content or b"")
        else:
            path.symlink_to(content)
    return root


def blank(mm=1.0, side=200):
    """A scan that is only a header."""
    header = nibabel.Nifti1Image(np.zeros((1, 1, 1), "u1"), np.diag([mm, mm, mm, 1])).header
    header.set_data_shape([round(side / mm)] * 3)
    return gzip.compress(header.binaryblock + bytes(4))


def t1w(participant, session, entities=""):
    return f"sub-{participant}/ses-{session}/anat/sub-{participant}_ses-{session}_{entities}T1w.nii.gz"


def run(*arguments):
    return main([str(argument) for argument in arguments])


def read_changes(output, participant):
    path = output / f"sub-{participant}" / f"sub-{participant}_desc-atrophy_change.tsv"
    return pd.read_csv(path, sep="\t")


def read_summary(output, participant):
    path = output / f"sub-{participant}" / f"sub-{participant}_desc-atrophy_summary.tsv"
    return pd.read_csv(path, sep="\t", index_col="region")


def read_slopes(output, participant):
    return pd.read_csv(output / f"sub-{participant}" / f"sub-{participant}_desc-recovery_slopes.tsv", sep="\t")


def change(table, first, second, method, region="brain", column="change_ml"):
    keys = ["comparison", "scheme", "session_from", "session_to", "method", "region"]
    wanted = ("longitudinal", "sym-sinc", f"ses-{first}", f"ses-{second}", method, region)
    return table.set_index(keys)[column].sort_index()[wanted]


def simulated_changes(rng, count=40, years=(0, 1, 2), rate=-1.0, rate_sd=0.5, noise=0.2, regions=("brain",), name="a"):
    """A change table of one method: 1,000 ml, yearly rates in percent, and noise in percent on each volume."""
    people = [f"sub-{name}{n}" for n in range(count)]
    table = pd.DataFrame(product(people, regions, years), columns=["participant_id", "region", "years"])
    rates = np.repeat(rng.normal(rate, rate_sd, count * len(regions)), len(years))
    sizes = np.repeat(rng.normal(1000, 80, count * len(regions)), len(years))
    table["volume_ml"] = sizes * (1 + (rates * table.years + rng.normal(0, noise, len(table))) / 100)
    table["session_id"] = np.resize([f"ses-{n}" for n in range(len(years))], len(table))
    return changes_from_volumes(table.assign(method="kn-bsi")).assign(scheme="sym-sinc", group=name)


def simulated_slopes(changes, by_model):
    """The recovery tests of those in the `changes`, given each model's slope, or a slope for each participant."""
    units = changes[["participant_id", "method", "region"]].drop_duplicates().assign(scanner=None, true_percent=-2.0)
    table = pd.concat([units.assign(model=model, slope=slope) for model, slope in by_model.items()], ignore_index=True)
    return table.assign(measured_percent=table.slope * table.true_percent)


def without_figures(monkeypatch):
    """The group level's figures and page take most of its time on a small study."""
    monkeypatch.setattr("bsiapp.study.group.run.group_figures", lambda *_: Figures({}, {}))
    monkeypatch.setattr("bsiapp.study.group.run.group_page", lambda *_: "")


def needs(missing):
    """Skip a test that can't run on this machine. Where all should, fail."""
    (pytest.fail if os.environ.get("BSIAPP_NO_SKIPS") else pytest.skip)(missing)


def antspy():
    if not find_spec("ants"):
        needs("antspyx has no wheel for this Python or processor")
    return import_module("ants")


def chromium():
    return shutil.which("chromium") or needs("Chromium is not installed")


simulated_head = cache(template_head)


@cache
def small_head(seed):
    """A simulated 2 mm scan of the template."""
    scan = acquire(simulated_head(), Protocol(voxel_mm=(2, 2, 2)), np.random.default_rng(seed))
    return nibabel.Nifti1Image(scan.data, scan.affine)


def wait_for(condition, seconds=300, pause=0.005):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(pause)
    return found
