"""Where each group loses tissue, from the participants' yearly maps in the standard space."""

import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from ..anatomy.reference import SPACE
from ..bids.nifti import encode_volume, read_volume
from ..bids.paths import json_text, write_atomically
from ..derivatives.standard import yearly_map_path
from ..errors import InputError
from ..imaging.volume import Grid, Volume
from ..report.group_maps import GroupMap
from ..stats.contrasts import covariate_terms
from ..stats.rows import UNASSIGNED

_BLUR_MM = 2.0  # an SD; more would cancel a loss against the fluid that replaces it
_SHOWN_BY = 0.9  # of the participants
_FEWEST = 2
_ABOUT = {
    "mean": "The group's mean change of volume, % a year",
    "difference": "The group's change less the reference's, adjusted for any covariates, % a year",
    "t": "Student's t of that difference",
    "logp": "-log10 of its two-sided p, corrected for all voxels by permutation; over 1.3 is under 0.05",
}


def mapped_participants(output: Path, changes: pd.DataFrame, usable: pd.Series, rates: pd.DataFrame) -> dict[str, str]:
    """The group of each whose map can be used. It rests on all measured visits, so none of those may be left out."""
    ours = (changes["method"] == "robust") & changes["change_ml"].notna()
    partial = set(changes.loc[ours & ~usable, "participant_id"].unique())
    rated = rates[(rates["method"] == "robust") & (rates["note"] != "short follow-up")]
    groups = dict(zip(rated["participant_id"], rated["group"], strict=True))
    return {
        name: group for name, group in groups.items() if name not in partial and yearly_map_path(output, name).exists()
    }


def group_maps(
    output: Path, groups: Mapping[str, str], control: str | None, covariates: pd.DataFrame | None, seed: int
) -> list[GroupMap]:
    """Write the maps of the participants in `groups`, in place of any earlier ones."""
    found, folder = [], output / "group"
    if groups:
        with tempfile.TemporaryDirectory() as scratch:  # so that memory doesn't grow with the study
            paths = [yearly_map_path(output, name) for name in groups]
            values, grid = _stacked(paths, Path(scratch) / "values")
            found = list(_maps(values, grid, pd.Series(groups), control, covariates, seed))
    for earlier in folder.glob(f"space-{SPACE}_*_statmap.*"):
        earlier.unlink()
    labels = _labels(sorted(set(groups.values())))
    for each in found:
        name = labels[each.group] + (f"Vs{labels[each.reference]}" if each.reference else "")
        for statistic, image in each.images.items():
            stem = f"space-{SPACE}_contrast-{name}_stat-{statistic}_statmap"
            about = {
                "Description": _ABOUT[statistic],
                "Group": each.group,
                "Reference": each.reference,
                "Participants": each.count,
            }
            write_atomically(folder / f"{stem}.nii.gz", encode_volume(image))
            write_atomically(folder / f"{stem}.json", json_text(about))
    return found


def _labels(groups: Sequence[str]) -> dict[str, str]:
    """For file names. Groups whose letters and digits don't tell them apart are numbered."""
    plain = {group: re.sub("[^A-Za-z0-9]", "", group)[:40] for group in groups}
    distinct = all(plain.values()) and len({name.lower() for name in plain.values()}) == len(groups)
    return plain if distinct else {group: f"{name}N{n}" for n, (group, name) in enumerate(plain.items(), 1)}


def _stacked(paths: Sequence[Path], scratch: Path) -> tuple[np.ndarray, Volume]:
    """The smoothed maps (participants, voxels), at the voxels of a mask that nearly all of them show."""
    first = _read(paths[0], None)
    shown = sum(~np.isnan(_read(path, first.grid).data) for path in paths)
    mask = first.with_data(np.asarray(shown) >= _SHOWN_BY * len(paths))
    values = np.memmap(scratch, np.float32, "w+", shape=(len(paths), int(np.count_nonzero(mask.data)) or 1))
    for row, path in zip(values, paths if mask.data.any() else (), strict=False):
        data = _read(path, first.grid).data
        known = ~np.isnan(data)
        total, weight = (
            ndimage.gaussian_filter(each, _BLUR_MM / first.grid.spacing)
            for each in (np.nan_to_num(data), known.astype("f4"))
        )
        row[:] = (total / np.where(known, weight, np.nan))[mask.data]
    return values, mask


def _read(path: Path, grid: Grid | None) -> Volume:
    volume = read_volume(path, missing=np.nan)
    if grid and (volume.data.shape != grid.shape or not np.allclose(volume.affine, grid.affine)):
        raise InputError(f"{path} is on another grid than the other maps. Run the participant level for it again.")
    return volume


def _maps(
    values: np.ndarray, mask: Volume, groups: pd.Series, control: str | None, covariates: pd.DataFrame | None, seed: int
) -> Iterator[GroupMap]:
    from ..stats.voxelwise import voxel_test  # nilearn takes seconds to import

    def image(voxels: np.ndarray) -> Volume:
        data = np.zeros(mask.data.shape, np.float32)
        data[mask.data] = voxels
        return mask.with_data(data)

    known = pd.DataFrame(covariates).reindex(groups.index)
    for group in sorted(set(groups)) if mask.data.any() else ():
        own = np.flatnonzero(groups == group)
        total, count = (sum(map(each, (values[n] for n in own))) for each in (np.nan_to_num, np.isfinite))
        yield GroupMap(group, None, len(own), {"mean": image(total / np.maximum(count, 1))})
        rows = np.flatnonzero(groups.isin([group, control]) & known.notna().all(axis=1))
        member = groups.to_numpy()[rows] == group
        if group == UNASSIGNED or min(member.sum(), (~member).sum()) < _FEWEST:
            continue
        terms = covariate_terms(known.iloc[rows])
        if np.linalg.matrix_rank(np.column_stack([member, ~member, terms])) == terms.shape[1] + 2 < len(rows):
            test = voxel_test(values, rows, member, terms, seed)
            images = {"difference": test.difference, "t": test.t, "logp": -np.log10(test.p)}
            yield GroupMap(group, control, len(rows), {name: image(each) for name, each in images.items()})
