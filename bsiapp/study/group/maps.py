"""Where each group loses tissue, from the participants' yearly maps in the standard space."""

import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from bsiapp.bids.nifti import encode_volume, read_volume
from bsiapp.bids.paths import json_text
from bsiapp.common.errors import InputError
from bsiapp.common.methods import MAPPED
from bsiapp.common.reference import SPACE
from bsiapp.common.volume import Grid, Volume
from bsiapp.record.layout import visit_map_file, yearly_map_file

from ..report.group_maps import GroupMap
from ..results.further import yearly_map
from ..stats.contrasts import covariate_terms
from ..stats.rows import UNASSIGNED, longitudinal
from ..stats.sessions import PAIR
from ..stats.voxelwise import voxel_test
from ..tables.visit import Visit
from .gather import Study

_BLUR_MM = 2.0  # an SD; more would cancel a loss against the fluid that replaces it
_SHOWN_BY = 0.9  # of the participants
_FEWEST = 2
_ABOUT = {
    "mean": "The group's mean change of volume, % a year",
    "difference": "The group's change less the reference's, adjusted for any covariates, % a year",
    "t": "Welch's t of that difference",
    "logp": "-log10 of its two-sided p, corrected for all voxels by flipping signs; over 1.3 is under 0.05",
}


Source = Callable[[], Volume]


def yearly_maps(output: Path, study: Study, usable: pd.Series, rates: pd.DataFrame) -> dict[str, Source]:
    """How to get the yearly map of each participant who has one.

    The written one rests on all measured visits and their times then. Where either has changed, it is made anew.
    """
    changes, found = study.changes, dict[str, Source]()
    ours = (changes["method"] == MAPPED) & changes["change_ml"].notna()
    altered = {*changes.loc[ours & ~usable, "participant_id"].unique(), *study.retimed}
    kept = longitudinal(changes[ours & usable & changes["participant_id"].isin(altered)])
    left = {(name, end) for name, *ends in kept[["participant_id", *PAIR]].drop_duplicates().to_numpy() for end in ends}
    for name in rates.loc[
        (rates["method"] == MAPPED) & (rates["note"] != "short follow-up"), "participant_id"
    ].unique():
        visits = [visit for visit in study.visits[name] if visit.time and (name, visit.session) in left]
        if name not in altered and (path := output / yearly_map_file(name)).exists():
            found[name] = partial(read_volume, path, missing=np.nan)
        elif len(visits) > 1 and all((output / visit_map_file(name, visit.session)).exists() for visit in visits):
            found[name] = partial(_made_anew, output, name, visits)
    return found


def _made_anew(output: Path, participant: str, visits: Sequence[Visit]) -> Volume:
    if yearly := yearly_map(output.joinpath, participant, visits):
        return yearly
    first = read_volume(output / visit_map_file(participant, visits[0].session))
    return first.with_data(first.data * np.nan)


def group_maps(
    sources: Mapping[str, Source],
    groups: Mapping[str, str],
    control: str | None,
    covariates: pd.DataFrame | None,
    seed: int,
) -> list[GroupMap]:
    """Of the participants in `sources`."""
    if not sources:
        return []
    with tempfile.TemporaryDirectory() as scratch:  # so that memory doesn't grow with the study
        values, grid = _stacked(sources, Path(scratch) / "values")
        return list(_maps(values, grid, pd.Series({name: groups[name] for name in sources}), control, covariates, seed))


def map_files(maps: Sequence[GroupMap]) -> Iterator[tuple[str, bytes | str]]:
    labels = _labels(sorted({each.group for each in maps}))
    for each in maps:
        name = labels[each.group] + (f"Vs{labels[each.reference]}" if each.reference else "")
        for statistic, image in each.images.items():
            stem = f"space-{SPACE}_contrast-{name}_stat-{statistic}_statmap"
            about = {"Group": each.group, "Reference": each.reference, "Participants": each.count}
            yield f"{stem}.nii.gz", encode_volume(image)
            yield f"{stem}.json", json_text({"Description": _ABOUT[statistic]} | about)


def _labels(groups: Sequence[str]) -> dict[str, str]:
    """For file names. Groups whose letters and digits don't tell them apart are numbered."""
    plain = {group: re.sub("[^A-Za-z0-9]", "", group)[:40] for group in groups}
    distinct = all(plain.values()) and len({name.lower() for name in plain.values()}) == len(groups)
    return plain if distinct else {group: f"{name}N{n}" for n, (group, name) in enumerate(plain.items(), 1)}


def _stacked(sources: Mapping[str, Source], scratch: Path) -> tuple[np.ndarray, Volume]:
    """The smoothed maps (participants, voxels), at the voxels of a mask that nearly all of them show."""
    first = next(iter(sources.values()))()
    shown = sum(~np.isnan(_on_grid(name, source(), first.grid)) for name, source in sources.items())
    mask = first.with_data(np.asarray(shown) >= _SHOWN_BY * len(sources))
    values = np.memmap(scratch, np.float32, "w+", shape=(len(sources), int(np.count_nonzero(mask.data)) or 1))
    for row, source in zip(values, sources.values() if mask.data.any() else (), strict=False):
        data = source().data
        known = ~np.isnan(data)
        total, weight = (
            ndimage.gaussian_filter(each, _BLUR_MM / first.grid.spacing)
            for each in (np.nan_to_num(data), known.astype("f4"))
        )
        row[:] = (total / np.where(known, weight, np.nan))[mask.data]
    return values, mask


def _on_grid(participant: str, volume: Volume, grid: Grid) -> np.ndarray:
    if volume.data.shape != grid.shape or not np.allclose(volume.affine, grid.affine):
        raise InputError(
            f"The map of {participant} is on another grid than the others. Run the participant level again."
        )
    return volume.data


def _maps(
    values: np.ndarray, mask: Volume, groups: pd.Series, control: str | None, covariates: pd.DataFrame | None, seed: int
) -> Iterator[GroupMap]:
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
