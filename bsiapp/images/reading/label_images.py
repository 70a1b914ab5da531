"""Reading the user's label images and masks."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage

from bsiapp.bids.nifti import read_volume
from bsiapp.bids.sidecars import entities, inherited, stem_parts
from bsiapp.bids.tables import read_table
from bsiapp.common.errors import InputError
from bsiapp.common.labels import (
    DEEP_GREY,
    GROUPS,
    LABELS,
    LOBES,
    is_cortex,
    is_fluid,
    region_named,
    relabel,
    sides_named,
)
from bsiapp.common.volume import Volume, box_around

from ..anatomy import freesurfer
from ..intensity.classes import STANDARD

EXTENSION = r"\.(nii|nii\.gz|mgz)"
# FreeSurfer's numbers for white matter, and for what is neither it nor grey matter: CSF, vessels, plexus, head.
_WHITE = (2, 41)
_NOT_TISSUE = (0, 4, 5, 14, 15, 24, 30, 31, 43, 44, 62, 63, 72, 85, *freesurfer.OUTSIDE_THE_BRAIN)
_NEGLIGIBLE = 0.01  # a network leaves such probabilities all over the head
_TISSUE_NAMES = r"(gr[ae]y|white) ?matter|^[gw]m$|^brain$"
_NOT_TISSUE_NAMES = r"(?i)vessel|plexus|chiasm|unlabel|unknown$|background|skull|scalp|dura"
_WHITE_NAMES = r"(?i)white.?matter|^wm\b|^CC_|corpus.?callosum|(?<!non-)WM-hypo|^(left-|right-)?lesion$"
_MOST_LABELS = 1500  # Schaefer's finest atlas has 1,000 parcels
_MOST_UNKNOWN = 0.1  # of the labelled voxels, in an image that has FreeSurfer's numbers
_LEAST_WHOLE_ML = 100  # of grey matter and of white, in labels of the whole brain


@dataclass(frozen=True, eq=False)
class LabelImage:
    """The `numbers` in the file `path`, and the `names` of those that have one. They are FreeSurfer's, or `tabled`."""

    path: Path
    numbers: Volume
    names: Mapping[int, str]
    tabled: bool

    @classmethod
    def read(cls, path: Path, names: Mapping[int, str] | None = None) -> "LabelImage":
        """Without `names`, a table of ``index`` and ``name`` beside it or above it has them; or else FreeSurfer."""
        volume = read_volume(path)
        numbers = np.rint(volume.data).astype(np.int32)
        if np.abs(volume.data - numbers).max() > 0.01:
            raise InputError(f"{path} holds fractions, not labels. Resample labels by nearest neighbour.")
        if (count := np.count_nonzero(np.unique(numbers))) > _MOST_LABELS:
            raise InputError(
                f"{path} has {count:,} labels, and the limit is {_MOST_LABELS:,}. "
                "Check that it holds labels and not a scan, or join some of them."
            )
        names = names or label_names(path) or freesurfer.NAMES
        image = cls(path, volume.with_data(numbers), names, names is not freesurfer.NAMES)
        foreign = sum(image.counts[number] for number in image.unnamed if number not in freesurfer.DESTRIEUX)
        if not image.tabled and foreign > _MOST_UNKNOWN * sum(image.counts.values()):
            raise image.unknown()
        return image

    @cached_property
    def counts(self) -> dict[int, int]:
        """The voxels of each label that is present."""
        numbers, counts = np.unique(self.numbers.data[self.numbers.data != 0], return_counts=True)
        return dict(zip(numbers.tolist(), counts.tolist(), strict=True))

    @property
    def unnamed(self) -> list[int]:
        return [number for number in self.counts if not self.names.get(number)]

    def unknown(self) -> InputError:
        first = ", ".join(map(str, self.unnamed[:5]))
        why = "have no name in its table" if self.tabled else "are not among FreeSurfer's that bsiapp knows"
        return InputError(
            f"{self.path} has unknown labels: {len(self.unnamed)}, such as {first}, {why}. Name each under index and "
            "name in a dseg.tsv, which applies to files that end in _dseg.nii.gz."
        )

    def ours(self) -> Volume:
        """With bsiapp's numbers."""
        numbers = {number: LABELS.get(name or "", 0) for number, name in self._structures.items()}
        return self.numbers.with_data(relabel(self.numbers.data, numbers))

    def region(self, name: str) -> Volume | None:
        """The mask of one of bsiapp's regions, if these labels hold all of it."""
        numbers = self._tissue() if name == "brain" else self._parts(name)
        return self._mask(numbers) if numbers else None

    def every_label(self) -> Iterator[tuple[str, Volume]]:
        """Each label's own name and its mask. Labels that share a name are one; a file of one side adds that side."""
        if self.unnamed:
            raise self.unknown()
        side = sides_named(entities(self.path).get("hemi", "")) or sides_named(self.path.name.partition(".")[0][:3])
        by_name: dict[str, list[int]] = {}
        for number in (each for each in self.counts if self.tabled or each not in freesurfer.OUTSIDE_THE_BRAIN):
            name = self.names[number]
            by_name.setdefault(f"{name}-{min(side)}" if side and not sides_named(name) else name, []).append(number)
        return ((name, self._mask(numbers)) for name, numbers in by_name.items())

    def painted(self) -> Volume | None:
        """As a stripped T1-weighted scan would show them, if they are of the whole brain."""
        white = self._where(lambda name: re.search(_WHITE_NAMES, name))
        outside = () if self.tabled else freesurfer.OUTSIDE_THE_BRAIN
        grey = [each for each in self.counts if each not in (*white, *outside) and not is_fluid(self._name(each))]
        if min(sum(map(self.counts.__getitem__, each)) for each in (grey, white)) < self._voxels(_LEAST_WHOLE_ML):
            return None
        tissues = relabel(self.numbers.data, dict.fromkeys(grey, 1) | dict.fromkeys(white, 2))
        return self.numbers.with_data(np.array(STANDARD, np.float32)[tissues])

    def _voxels(self, ml: float) -> float:
        return ml / self.numbers.grid.voxel_ml

    def _name(self, number: int) -> str:
        return self.names.get(number, "")

    def _where(self, test: Callable[[str], object]) -> list[int]:
        return [number for number in self.counts if test(self._name(number))]

    @cached_property
    def _structures(self) -> dict[int, str | None]:
        return {number: region_named(self._name(number)) for number in self.counts}

    def _tissue(self) -> list[int]:
        if re.search("(?i)(?<!cerebellum.)white.matter", self._name(_WHITE[1])):
            return [each for each in self.counts if each not in _NOT_TISSUE] if self.counts.keys() >= {*_WHITE} else []
        if self._where(lambda name: re.search("(?i)cerebral.white.matter", name)) and self._where(is_cortex):
            return self._where(lambda name: name and not is_fluid(name) and not re.search(_NOT_TISSUE_NAMES, name))
        tissues = self._where(lambda name: re.search(_TISSUE_NAMES, name, re.IGNORECASE))
        return tissues and tissues + [n for n, name in self._structures.items() if name not in (None, "ventricles")]

    def _parts(self, region: str) -> list[int]:
        if region == "cerebellum":
            whole = self._where(lambda name: re.search(r"(?i)cerebellum($|.(cortex|exterior))", name))
            return whole and self._where(lambda name: re.search("(?i)cerebell", name))
        if region == "white-matter":
            white = self._where(lambda name: re.search(_WHITE_NAMES, name) and "cerebell" not in name.lower())
            return white if any(re.search("(?i)white.?matter", self._name(each)) for each in white) else []
        if region == "cortical-grey" and self._where(lambda name: re.search("(?i)cerebral.cortex", name)):
            return self._where(is_cortex)
        parts = {**LOBES, "deep-grey": DEEP_GREY, "cortical-grey": GROUPS["cortex"]}.get(region, [region])
        lacking = {*parts} - {*freesurfer.NOT_IN_DKT, *self._structures.values()}
        return [] if lacking else [number for number, name in self._structures.items() if name in parts]

    @cached_property
    def _boxes(self) -> dict[int, tuple[slice, ...]]:
        places = relabel(self.numbers.data, {number: n for n, number in enumerate(self.counts, 1)})
        return dict(zip(self.counts, ndimage.find_objects(places), strict=True))

    def _mask(self, numbers: list[int]) -> Volume:
        """Cropped, with a margin."""
        crop = self.numbers.crop(box_around((self._boxes[number] for number in numbers), 2))
        return crop.with_data(np.isin(crop.data, numbers))


def label_table(path: Path) -> Path | None:
    """The table that a ``dseg`` image inherits: the nearest, and there the one with most of its entities."""
    if stem_parts(path)[-1] != "dseg":
        return None
    folders = path.absolute().parents[:4]  # anat, session, participant and dataset
    root = next((each for each in folders if (each / "dataset_description.json").exists()), folders[-1])
    return next(reversed(inherited(root, path.absolute(), ".tsv")), None)


def label_names(path: Path) -> dict[int, str] | None:
    if (table := label_table(path)) is None:
        return None
    cells = read_table(table, lambda keys: {"index", "name"} <= {*keys}, "index, name").cells
    rows = list(zip(cells["index"], cells["name"], strict=True))
    if not rows or not all(re.fullmatch(r"\d+(\.0*)?", index) and name for index, name in rows):
        raise InputError(f"{table} needs a whole number under index and a name under name in each row. Mend it.")
    # A name goes into tables, where one that starts as a formula does would be altered.
    return {int(float(index)): " ".join(name.split()).lstrip("=+-@ ") for index, name in rows}


def read_probability(path: Path) -> Volume:
    """A mask, in which any one positive value counts as 1, or a map of probabilities."""
    volume = read_volume(path)
    top = float(volume.data.max())
    if top > 0 and np.all((volume.data == 0) | (volume.data == top)):
        return volume.with_data(volume.data / top)
    if not 0 < top <= 1.001 or volume.data.min() < -0.001:
        raise InputError(f"{path} is empty, or is neither a mask nor probabilities from 0 to 1. Make it again.")
    return volume.with_data(np.minimum(volume.data, 1) * (volume.data > _NEGLIGIBLE))
