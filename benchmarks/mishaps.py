"""Simulated mishaps, done to the second scan of a pair that has no true change.

Each takes that scan and its intracranial mask, and gives the second visit's files by the end of their names.
"""

import numpy as np
from scipy import ndimage

from bsiapp.common.volume import bounding_box
from bsiapp.images.anatomy.tissue import tissue_levels
from bsiapp.images.imaging.resample import sample, to_indices
from bsiapp.images.imaging.smoothing import smooth
from bsiapp.images.simulation.acquisition import with_motion

T1W = "T1w.nii.gz"
GRAD = """ 0.25 m = R0
  1 A( 3, 0)  -0.075 z
  2 A( 5, 0)  -0.030 z
101 A( 3, 1)  -0.085 x
102 A( 5, 1)  -0.030 x
201 B( 3, 1)  -0.080 y
202 B( 5, 1)  -0.035 y
"""


def wrapped(scan, mask):
    stored = np.minimum(scan.data * (32767 / np.percentile(scan.data[mask], 99.3)), 65535)
    return {T1W: scan.with_data(stored.astype(np.uint16).view(np.int16))}


def clipped(scan, mask, percent=15):
    return {T1W: scan.with_data(np.minimum(scan.data, np.percentile(scan.data[mask], 100 - percent)))}


def stripped(scan, mask):
    return {T1W: scan.with_data(scan.data * mask)}


def ball(scan, centre, ml):
    radius = (750 * ml / np.pi) ** (1 / 3)
    distance = np.linalg.norm(scan.grid.coordinates() - np.reshape(centre, (3, 1, 1, 1)), axis=0)
    return np.clip(radius + 0.5 - distance, 0, 1).astype(np.float32)


def filled(scan, share, level, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.1 * level, share.shape).astype(np.float32)
    return scan.with_data(scan.data + share * (np.abs(level + noise) - scan.data))


def cavity(scan, mask, offset=(38, 10, 25), ml=24):
    centre = scan.with_data(mask).points().mean(axis=0) + offset
    return {T1W: filled(scan, ball(scan, centre, ml) * mask, tissue_levels(scan.data, mask).csf)}


def lost_slice(scan, mask):
    """A coronal one, through the hippocampi."""
    return {T1W: scan.with_data(np.delete(scan.data, round(np.argwhere(mask)[:, 1].mean()), axis=1))}


def upside_down(scan, mask):
    return {T1W: scan.with_data(scan.data[:, :, ::-1])}


def tightly_cut(scan, mask):
    """The table moved by 25 mm, and everything outside the brain's bounding box is zero."""
    files, view = distorted(scan, mask, 25), np.zeros(mask.shape, bool)
    view[bounding_box(mask)] = True
    return files | {T1W: scan.with_data(files[T1W].data * view)}


def lesions(scan, mask):
    """Twelve of half a millilitre in white matter; the first two as near as they can be to the hippocampi."""
    levels, rng = tissue_levels(scan.data, mask), np.random.default_rng(0)
    places = scan.with_data(ndimage.binary_erosion(smooth(scan.data, 1) * mask > levels.wall, iterations=2)).points()
    middle = scan.with_data(mask).points().mean(axis=0)
    near = [places[np.linalg.norm(places - middle - [side, 0, -22], axis=1).argmin()] for side in (-33, 33)]
    share = np.max([ball(scan, centre, 0.5) for centre in [*near, *rng.choice(places, 10)]], axis=0)
    return {T1W: filled(scan, share, 0.45 * levels.wm), "label-lesion_mask.nii.gz": scan.with_data(share > 0.5)}


def bad_runs(scan, mask):
    """A good run, a localiser, a T2-weighted scan, a slab and a moved scan."""
    top = np.percentile(scan.data[mask], 99)
    runs = [
        scan,
        scan.crop(np.s_[70:110:8, :, :]),
        scan.with_data(np.where(ndimage.binary_dilation(mask), np.maximum(1.3 * top - scan.data, 0), scan.data)),
        scan.crop(np.s_[:, :, : bounding_box(mask)[2].stop - 35]),
        scan.with_data(np.abs(with_motion(scan.data, 2.0, np.random.default_rng(0))).astype(np.float32)),
    ]
    return {f"run-{n}_{T1W}": run for n, run in enumerate(runs, 1)}


def shaded(scan, mask):
    """The rim is four times as bright as the centre, and the back twice as bright as the front."""
    points = scan.with_data(mask).points()
    x, y, z = (scan.grid.coordinates().T - points.mean(axis=0)).T / points.std(axis=0).reshape(3, 1, 1, 1) / 2.2
    gain = (1 + 3 * np.minimum(x * x + y * y + z * z, 1.5)) * 2 ** (-y / 2)
    return {T1W: scan.with_data((scan.data * gain).astype(np.float32))}


def copies(scan, mask):
    return {
        f"run-1_{T1W}": shaded(scan, mask)[T1W],
        "run-1_T1w.json": {"ImageType": ["ORIGINAL", "PRIMARY", "M", "ND"]},
        f"run-2_{T1W}": scan,
        "run-2_T1w.json": {"ImageType": ["ORIGINAL", "PRIMARY", "M", "ND", "NORM"]},
    }


def distorted(scan, mask, table_mm):
    """Through the coil of `GRAD` as the gradunwarp package reads it, with the table moved so far into the bore."""
    from gradunwarp.core.coeffs import Coeffs, create_txt_var_map
    from gradunwarp.core.unwarp_resample import eval_spherical_harmonics

    terms = create_txt_var_map(6)
    for line in GRAD.splitlines()[1:]:
        terms[f"{'alpha' if line[4] == 'A' else 'beta'}_{line[-1]}"][int(line[7]), int(line[10])] = float(line[12:-1])
    table = np.array([0, 0, table_mm]) - scan.with_data(mask).points().mean(axis=0)
    coarse, to_magnet = scan.grid.with_spacing(4.0), np.reshape([-1, 1, -1], (3, 1, 1, 1))
    magnet = to_magnet * (coarse.coordinates() + table.reshape(3, 1, 1, 1))
    shifts = to_magnet * eval_spherical_harmonics(Coeffs(**terms, R0_m=0.25), "siemens", magnet)[0]
    true = apparent = scan.grid.coordinates().reshape(3, -1)
    for _ in range(5):
        true = apparent - [sample(each, to_indices(coarse, true)) for each in shifts]
    positions = to_indices(scan.grid, true).reshape(3, *scan.data.shape)
    crowding = sum(np.gradient(each, axis=axis) - 1 for axis, each in enumerate(positions))
    data = sample(ndimage.spline_filter(scan.data, output=np.float32), positions, spline=True) * (1 + crowding)
    return {T1W: scan.with_data(np.maximum(data, 0).astype(np.float32)), "T1w.json": {"TablePosition": table.tolist()}}
