"""The regions in the user's own masks and labels."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bsiapp.bids.session import Session
from bsiapp.bids.sidecars import entities
from bsiapp.common.errors import InputError
from bsiapp.common.labels import region_named, sides_named
from bsiapp.common.volume import Volume, bounding_box

from ..anatomy import freesurfer
from .label_images import EXTENSION, LabelImage, read_probability
from .segmenters import SMRIPREP, Segmentation, is_prepared

_PREPARED_TISSUES = {1: "GM", 2: "WM", 3: "CSF"}


@dataclass(frozen=True, eq=False)
class UserMask:
    """A region's probability in the world of the visit's scan number `run`. A `loose` brain mask holds CSF too.

    One that was `registered` to the scan may show more of the head than the scan does.
    """

    probability: Volume
    path: Path
    run: int = 0
    loose: bool = False
    registered: bool = False


@dataclass(frozen=True, eq=False)
class Contents:
    """A segmentation's `masks`, in its own space. By file, any labels of the whole brain are `painted` as a scan."""

    masks: dict[str, UserMask] = field(default_factory=dict)
    painted: dict[Path, Volume] = field(default_factory=dict)

    def add(self, name: str, mask: UserMask) -> None:
        if name not in self.masks or (self.masks[name].loose and not mask.loose):
            self.masks[name] = mask


def read_contents(segmentation: Segmentation, names: Sequence[str], every_label: bool) -> Contents:
    """Those of the regions `names` that it has; and with `every_label`, each of its labels under its own name."""
    contents = Contents()
    for path in (*segmentation.files, *(segmentation.subregions if every_label else ())):
        if re.search(f"_(probseg|mask){EXTENSION}$", path.name):
            for name, mask in _in_mask_file(path, names, every_label):
                contents.add(name, mask)
            continue
        labels = LabelImage.read(path, _prepared_names(path) if segmentation.tool == SMRIPREP else None)
        masks = [(name, labels.region(name)) for name in names if path in segmentation.files]
        for name, volume in [*masks, *(labels.every_label() if every_label else ())]:
            if volume:
                contents.add(name, UserMask(volume, path))
        if painted := labels.painted():
            contents.painted[path] = painted
    return contents


def run_of(path: Path, visit: Session) -> int:
    """The run that the file names, or its tool's folder; or else the first."""
    runs = [entities(scan).get("run", "").lstrip("0") for scan in visit.scans]
    named = re.findall(r"_run-0*(\d+)", "/".join(path.parts[-3:]))
    return runs.index(named[-1]) if named and named[-1] in runs else 0


def _prepared_names(path: Path) -> dict[int, str] | None:
    """sMRIPrep's tables are not those of its images."""
    if is_prepared(path, "dseg"):
        return _PREPARED_TISSUES
    return freesurfer.NAMES if entities(path).get("desc") in ("aseg", "aparcaseg") else None


def _in_mask_file(path: Path, names: Sequence[str], every_label: bool) -> Iterator[tuple[str, UserMask]]:
    named = entities(path)
    label = "-".join(filter(None, [named.get("label", named.get("desc")), named.get("hemi")]))
    ours = region_named(label) or ""
    if ours == "ventricles" and ours in names and sides_named(label):
        raise InputError(f"{path} holds one side of the ventricles. Give both sides in one file.")
    if wanted := [*([ours] if ours in names else []), *([label] if every_label and "label" in named else [])]:
        probability = read_probability(path)
        mask = UserMask(probability.crop(bounding_box(probability.data > 0, 2)), path, loose="label" not in named)
        yield from ((name, mask) for name in wanted)
