"""The cortex's surfaces, and their thickness and parcels."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from nibabel.gifti import GiftiCoordSystem, GiftiDataArray, GiftiImage, GiftiLabel, GiftiMetaData

from bsiapp.bids.session import Session
from bsiapp.common.labels import GROUPS, LABELS
from bsiapp.common.volume import Grid
from bsiapp.record.layout import ParticipantFiles

from ..measures.results import Hemisphere

_STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}
_LAYERS = {"white": "GrayWhite", "pial": "Pial"}
_SCANNER = 1  # NIFTI_XFORM_SCANNER_ANAT


def add_surfaces(
    files: ParticipantFiles, visits: Sequence[Session], hemispheres: Sequence[Hemisphere], grid: Grid
) -> None:
    for hemisphere in hemispheres:
        side = hemisphere.side
        cortex, name = hemisphere.cortex, f"hemi-{side}_space-individual"
        surfaces = {None: [cortex.white, cortex.pial]} | dict(
            zip((v.session for v in visits), hemisphere.surfaces, strict=True)
        )
        for session, pair in surfaces.items():
            for kind, vertices in zip(("white", "pial"), pair, strict=True):
                encode = partial(_surface, apply_affine(grid.affine, vertices), cortex.mesh.faces, side, kind)
                files.add(files.anat(f"{name}_{kind}.surf.gii", session), encode)
        files.add(files.anat(f"{name}_dseg.label.gii"), partial(_parcels, hemisphere.parcels, side))
        for visit, thickness in zip(visits, hemisphere.thickness, strict=True):
            values = GiftiDataArray(thickness.astype(np.float32), "NIFTI_INTENT_SHAPE")
            files.add(files.anat(f"{name}_thickness.shape.gii", visit.session), _gifti([values], side).to_bytes)


def _gifti(arrays: list[GiftiDataArray], side: str) -> GiftiImage:
    return GiftiImage(darrays=arrays, meta=GiftiMetaData(AnatomicalStructurePrimary=_STRUCTURES[side]))


def _surface(vertices: np.ndarray, faces: np.ndarray, side: str, kind: str) -> bytes:
    """Undeclared, FreeSurfer would take the coordinates for its own, which are centred on the volume."""
    about = {"AnatomicalStructurePrimary": _STRUCTURES[side], "AnatomicalStructureSecondary": _LAYERS[kind]}
    space = GiftiCoordSystem(_SCANNER, _SCANNER, np.eye(4))
    meta = about | {"GeometricType": "Anatomical"}
    points = GiftiDataArray(vertices.astype(np.float32), "NIFTI_INTENT_POINTSET", coordsys=space, meta=meta)
    return _gifti([points, GiftiDataArray(faces.astype(np.int32), "NIFTI_INTENT_TRIANGLE")], side).to_bytes()


def _parcels(numbers: np.ndarray, side: str) -> bytes:
    image = _gifti([GiftiDataArray(numbers.astype(np.int32), "NIFTI_INTENT_LABEL")], side)
    for name, number in {"none": 0, **{name: LABELS[name] for name in GROUPS["cortex"] if name.endswith(side)}}.items():
        red, green, blue = np.random.default_rng(number % 1000).random(3)
        label: Any = GiftiLabel(number, red, green, blue, float(number > 0))
        label.label = name
        image.labeltable.labels.append(label)
    return image.to_bytes()
