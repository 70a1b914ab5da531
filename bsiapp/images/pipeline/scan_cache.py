"""Masked and bias-corrected scans, kept in `--work-dir`, so that a new visit doesn't repeat the earlier ones'."""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bsiapp.bids.paths import write_atomically
from bsiapp.common.libraries import library_versions
from bsiapp.common.volume import Volume
from bsiapp.version import __version__

from ..imaging.distortion import TabulatedDistortion
from ..reading.gradients import Gradients
from ..series.scan import Scan

_PROBES = np.random.default_rng(0).uniform(-100, 100, (3, 32))  # mm: where one distortion is told from another


@dataclass(frozen=True, eq=False)
class ScanCache:
    """A scan is known by its checksum, its gradients and the software, and not by its name."""

    folder: Path
    checksums: Mapping[Path, str | None]

    def _file(self, path: Path, gradients: Gradients | None) -> Path:
        distortion = gradients.displacement(_PROBES).tolist() if gradients else None
        key = json.dumps([self.checksums[path], distortion, __version__, library_versions()])
        return self.folder / "scans" / f"{hashlib.sha256(key.encode()).hexdigest()}.npz"

    def read(self, path: Path, gradients: Gradients | None) -> Scan | None:
        """None if it is missing or damaged."""
        try:
            with self._file(path, gradients).open("rb") as file:
                kept = dict(np.load(file))
            grid = Volume(kept["mask"], kept["affine"]).grid
            distortion = TabulatedDistortion.around(grid, gradients.displacement) if gradients else None
            image, mask = (Volume(kept[name], kept["affine"], distortion) for name in ("image", "mask"))
            stored = {name: kept[name].item() for name in ("wrapped", "clipped", "digest")}
            return Scan(image, mask, to_reference=kept["to_reference"], **stored)
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
            return None

    def keep(self, path: Path, gradients: Gradients | None, scan: Scan) -> None:
        buffer, image = io.BytesIO(), scan.image
        np.savez(
            buffer,
            image=image.data,
            mask=scan.mask.data,
            affine=image.affine,
            wrapped=scan.wrapped,
            clipped=scan.clipped,
            digest=scan.digest,
            to_reference=scan.to_reference,
        )
        with suppress(OSError):  # a full scratch disk costs only time
            write_atomically(self._file(path, gradients), buffer.getvalue())
