"""A participant's images in the common space, with their sidecars. None shows a face."""

import re
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsiapp.bids.nifti import encode_displacements, encode_volume
from bsiapp.bids.session import Session
from bsiapp.bids.tables import table_text
from bsiapp.common.labels import LABELS, NAMED
from bsiapp.common.volume import Grid, Volume
from bsiapp.record.layout import ParticipantFiles, raw_uris

from ..anatomy.region import Region, label_image
from ..imaging.affine import itk_displacements
from ..imaging.morphology import distance_at_most
from ..imaging.resample import resample
from ..measures.results import Deformation, Result, VisitLabels
from ..series.series import Series

_SHOWN_MM = 10.0  # beyond the intracranial mask: the skull, but no face

_TEMPLATE = "desc-template_T1w"
# What is stored of each kind of image. Finer steps would be noise, and would triple the size of the files.
_STEPS = {"T1w": 0.75, "probseg": 1 / 256, "shift": 1 / 1024, "volumechange": 1 / 512}
_FIELD_STEP_MM = 1 / 64


@dataclass(frozen=True)
class Faceless:
    """`distance` is in millimetres from the intracranial mask, on the template's grid, and never understated."""

    distance: Volume

    @classmethod
    def of(cls, series: Series) -> "Faceless":
        return cls(Volume(distance_at_most(series.inside, series.grid.spacing), series.grid.affine))

    def on(self, grid: Grid) -> np.ndarray:
        """The voxels of a `grid` in the common space that may be shown."""
        distance = self.distance
        if grid.shape == distance.data.shape and np.allclose(grid.affine, distance.affine):
            return distance.data <= _SHOWN_MM
        return resample(distance.with_data(distance.data <= _SHOWN_MM - 1), grid).data > 0.99


def _alphanumeric(name: str) -> str:
    return re.sub("[^A-Za-z0-9]", "", name)


def _file_label(region: str) -> str:
    """A user's label gets a checksum of its name, so that no two share a file."""
    return _alphanumeric(region)[:40] + ("" if region in NAMED else f"{zlib.crc32(region.encode()):08x}")


@dataclass(frozen=True)
class ImageFiles:
    """Adds a participant's images in the common space to `files`."""

    files: ParticipantFiles
    bids_dir: Path
    visits: Sequence[Session]
    series: Series

    @cached_property
    def _faceless(self) -> Faceless:
        return Faceless.of(self.series)

    @cached_property
    def _shown(self) -> np.ndarray:
        return self.series.coverage & self._faceless.on(self.series.grid)

    def add_all(self, regions: Sequence[Region], results: Mapping[str, Result]) -> None:
        series = self.series
        about = "The median of the visits"
        self._add(_TEMPLATE, None, lambda: series.template, Description=about, SkullStripped=False)
        about = "The intracranial space, CSF included, where every scan covers it"
        self._add("desc-brain_mask", None, lambda: series.intracranial, Description=about, Type="Brain")
        for visit, image in enumerate(series.corrected):
            about = "After N4, one windowed-sinc resampling and differential bias correction; runs averaged"
            self._add("desc-preproc_T1w", visit, image.view, Description=about, SkullStripped=False)
        self._add_regions(regions)
        for method, result in results.items():
            self._add_shifts(method, result)
            for visit, labels in (each for found in result.of(VisitLabels) for each in enumerate(found.labels)):
                self._add_labels(f"desc-{_alphanumeric(method)}_dseg", visit, labels, list(result.changes))
            for deformation in result.of(Deformation):
                self._add_deformation(method, deformation)

    def _add_regions(self, regions: Sequence[Region]) -> None:
        for region in regions:
            name, about = f"label-{_file_label(region.name)}_probseg", f"The probability of {region.name}"
            for visit, mask in enumerate(region.masks):
                self._add(name, visit, mask.view, region.box, Description=about)
        if structures := [region for region in regions if region.name in LABELS]:
            labels = label_image(self.series.grid.shape, [(r.name, r.box, r.template) for r in structures])
            self._add_labels("dseg", None, labels, [region.name for region in structures])

    def _add_labels(self, name: str, visit: int | None, labels: np.ndarray, regions: Sequence[str]) -> None:
        if names := [(LABELS[region], region) for region in regions if region in LABELS]:
            self._add(name, visit, labels.view, Description="The structures, numbered as in FreeSurfer")
            path = self.files.anat(
                f"space-individual_{name}.tsv", None if visit is None else self.visits[visit].session
            )
            self.files.add(path, table_text(pd.DataFrame(names, columns=["index", "name"])))

    def _add_shifts(self, method: str, result: Result) -> None:
        about = f"{method}: the fraction of each voxel that the region gained since the reference session"
        sidecar = {"Description": about, "ReferenceSession": self.visits[0].session}
        for (region, change), visit in product(result.changes.items(), range(1, len(self.visits))):
            if change.shift:
                name = f"label-{_alphanumeric(region)}_desc-{_alphanumeric(method)}_shift"
                self._add(name, visit, partial(change.shift, 0, visit), change.box, **sidecar)

    def _add_deformation(self, method: str, deformation: Deformation) -> None:
        """The whole brain's map is on the template's grid; a crop's is on its own, in the same space."""
        entities, grid = f"label-{_alphanumeric(deformation.site)}_desc-{_alphanumeric(method)}", deformation.grid
        target = self.series.grid if deformation.site == "brain" else grid
        in_map, in_field = self._faceless.on(target), self._faceless.on(grid)

        def encode_map(visit: int) -> bytes:
            change = deformation.change_map(visit, target)
            return encode_volume(change.with_data(change.data * in_map), _STEPS["volumechange"])

        def encode_warp(field: np.ndarray) -> bytes:
            shown = itk_displacements(field * in_field, grid)
            steps = np.rint(shown / _FIELD_STEP_MM) + 0  # -0 would cost a bit
            return encode_displacements(steps * _FIELD_STEP_MM, grid.affine)

        for n, (visit, field) in enumerate(zip(self.visits, deformation.fields, strict=True)):
            sources = {"Sources": raw_uris(self.bids_dir, visit.scans)}
            about = f"{method}: each voxel's volume at this visit over that in the template, less 1"
            path = self.files.anat(f"space-individual_{entities}_volumechange.nii.gz", visit.session)
            self.files.add(path, partial(encode_map, n), {"Description": about} | sources)
            about = f"{method}: ITK displacement field that warps the aligned visit onto the template"
            path = self.files.anat(f"from-individual_to-template_mode-image_{entities}_xfm.nii.gz", visit.session)
            self.files.add(path, partial(encode_warp, field), {"Description": about} | sources)

    def _add(
        self, name: str, visit: int | None, voxels: Callable[[], np.ndarray], box: Any = ..., **sidecar: Any
    ) -> None:
        """`voxels` is called when the file is written, and gives the part `box` of the image."""
        grid = self.series.grid

        def encode() -> bytes:
            part = voxels()
            whole = np.zeros(grid.shape, part.dtype, order="F")  # NIfTI's order, so that only the box is transposed
            np.copyto(whole[box], part, where=self._shown[box])
            return encode_volume(Volume(whole, grid.affine), _STEPS.get(name.rpartition("_")[2]))

        visits = self.visits if visit is None else [self.visits[visit]]
        sidecar["Sources"] = raw_uris(self.bids_dir, [scan for each in visits for scan in each.scans])
        sidecar["SpatialReference"] = f"bids::{self.files.anat(f'space-individual_{_TEMPLATE}.nii.gz')}"
        session = None if visit is None else visits[0].session
        self.files.add(self.files.anat(f"space-individual_{name}.nii.gz", session), encode, sidecar)
