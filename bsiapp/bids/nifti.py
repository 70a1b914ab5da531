"""Reading and encoding NIfTI images."""

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from isal import igzip
from nibabel.affines import apply_affine, voxel_sizes
from nibabel.arrayproxy import ArrayProxy
from nibabel.filebasedimages import ImageFileError
from nibabel.freesurfer.mghformat import MGHError
from nibabel.openers import ImageOpener
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation
from nibabel.spatialimages import HeaderDataError

from ..common.errors import AbsentContentError, InputError
from ..common.volume import Volume

MOST_VOXELS = 220_000_000  # 208 slices of 1024 by 1024 have 218 million, and a head at 0.3 mm has more
_LONGEST_HEADER = 100_000_000
_TRUSTED_BYTES = 200_000_000  # making sure of more costs a second pass through a compressed file
_VOXEL_MM = (0.1, 10.0)
_MOST_STEPS = 2**15 - 1
_WIDEST_MM = 1000.0
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # NIfTI's codes of metres and microns
_TEMPLATE_CODES = (3, 4, 5)
_FROM_ANALYZE = b"from Analyze"
_UNREADABLE = (OSError, EOFError, ValueError, OverflowError, zlib.error, ImageFileError, HeaderDataError)
_UNREADABLE_MGH = (MGHError, TypeError, KeyError)  # no voxels, a short header, an unknown type


@dataclass(frozen=True, eq=False)
class Header:
    """A checked geometry in millimetres. `remark` says which of two was used; `doubtful`, that volumes depend on it.

    Left and right are only assumed in a `sideless` one.
    """

    shape: tuple[int, ...]
    affine: np.ndarray
    remark: str = ""
    doubtful: bool = False
    sideless: bool = False

    @property
    def spacing(self) -> list[float]:
        return voxel_sizes(self.affine).tolist()


def read_header(path: Path) -> Header:
    """The geometry of a 3-D image. No voxel is read."""
    with _naming(path):
        return _checked(path, open_image(path))


def read_volume(path: Path, missing: float = 0.0) -> Volume:
    """A 3-D image as float32, in millimetres, with its axes turned closest to RAS. NaN and infinity are `missing`."""
    with _naming(path):
        image = open_image(path)
        header = _checked(path, image)
        _check_length(path, image)
        data = np.asarray(image.dataobj, np.float32).reshape(header.shape)
    orientation = io_orientation(header.affine)
    data = np.array(apply_orientation(data, orientation), order="C")
    return Volume(
        np.nan_to_num(data, False, missing, missing, missing), header.affine @ inv_ornt_aff(orientation, header.shape)
    )


def open_image(path: Path) -> Any:
    """As `nibabel.load`, but without NIfTI's extensions, which it would read whole at whatever size they claim."""
    if ".nii" in path.suffixes[-2:]:
        with ImageOpener(str(path)) as file:
            start = file.read(nibabel.Nifti2Header.sizeof_hdr)
        for kind in (nibabel.Nifti1Image, nibabel.Nifti2Image):
            if kind.header_class.may_contain_header(start):
                header = kind.header_class(start[: kind.header_class.sizeof_hdr])
                if (offset := header.get_data_offset()) > _LONGEST_HEADER:
                    raise InputError(
                        f"{path} claims a header of {offset:,} bytes (vox_offset), and the limit is "
                        f"{_LONGEST_HEADER:,}. Convert it from DICOM again, or save it without its extensions."
                    )
                return kind(ArrayProxy(path, header, mmap=False), None, header)
    return nibabel.load(path, mmap=False)


def save_as_nifti(image: Any, path: Path) -> None:
    """In the voxels' own type: the header's could be an integer, which would round them."""
    voxels, header = np.asanyarray(image.dataobj), image.header if isinstance(image, nibabel.Nifti1Pair) else None
    kind = nibabel.Nifti2Image if isinstance(header, nibabel.Nifti2Header) else nibabel.Nifti1Image
    saved = kind(voxels, image.affine, header, dtype=voxels.dtype)
    if header is None and isinstance(image, nibabel.AnalyzeImage):
        placed = Path(image.get_filename() or "x").with_suffix(".mat").exists()  # by SPM
        saved.header["intent_name"] = b"" if placed else _FROM_ANALYZE
    saved.to_filename(path)


def copy_as_nifti(source: Path, path: Path) -> None:
    """Of an MGZ file, or a pair of .hdr and .img."""
    with _naming(source):
        _check_length(source, image := open_image(source))
        save_as_nifti(image, path)


def _check_length(path: Path, image: Any) -> None:
    """nibabel takes the memory for all that a header claims before it finds that the file lacks it."""
    claimed = math.prod(map(int, image.shape)) * image.get_data_dtype().itemsize
    if claimed > _TRUSTED_BYTES and isinstance(image.dataobj, ArrayProxy):
        with ImageOpener(image.dataobj.file_like) as file:
            file.seek(image.dataobj.offset + claimed - 1)
            if not file.read(1):
                raise EOFError(f"it ends before its {claimed:,} bytes of voxels do")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    if path.is_symlink() and not path.exists():
        raise AbsentContentError(
            f"{path} is a link to a file that isn't there. Fetch it, with datalad get or git annex get."
        )
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path} can't be read: permission is denied. Ask its owner for it.") from error
    except (*_UNREADABLE, *_UNREADABLE_MGH) as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"{path} can't be read: it is truncated, damaged or not NIfTI ({cause}). Copy or convert it again."
        ) from error


def _checked(path: Path, image: Any) -> Header:
    if not isinstance(image, nibabel.spatialimages.SpatialImage) or image.get_data_dtype().kind not in "iuf":
        raise InputError(f"{path} holds no image of real numbers. Give the magnitude image, as NIfTI.")
    shape = tuple(int(n) for n in image.shape)
    if len(shape) < 3 or min(shape[:3]) < 2 or any(n != 1 for n in shape[3:]):
        raise InputError(f"{path} has the shape {shape}, not that of one 3-D image. Give one volume a file.")
    if math.prod(shape) > MOST_VOXELS:
        raise InputError(
            f"{path} claims {shape} voxels, and the limit is {MOST_VOXELS:,}. "
            "Crop it to the head, resample every visit alike to 0.5 mm, or mend its header."
        )
    is_nifti = isinstance(image.header, nibabel.Nifti1Header)
    header = (
        _nifti_geometry(path, image.header, shape[:3]) if is_nifti else Header(shape[:3], np.array(image.affine, float))
    )
    if not _is_usable(header.affine):
        raise InputError(f"{path} has no usable geometry in its header. Convert it from DICOM again.")
    spacing = np.array(header.spacing)
    if spacing.min() < _VOXEL_MM[0] or spacing.max() > _VOXEL_MM[1] or (spacing * shape[:3]).max() > _WIDEST_MM:
        sizes = " by ".join(f"{mm:.3g}" for mm in spacing)
        raise InputError(f"{path} claims {shape} voxels of {sizes} mm, which is no head. Mend its sizes or units.")
    return replace(
        header, sideless=isinstance(image, nibabel.Nifti1Image) and image.header["intent_name"] == _FROM_ANALYZE
    )


def _is_usable(affine: np.ndarray) -> bool:
    return bool(np.isfinite(affine).all() and np.linalg.matrix_rank(affine[:3, :3]) == 3)


def to_millimetres(header: Any) -> np.ndarray:
    return np.diag([*[_MM_PER_UNIT.get(int(header["xyzt_units"]) & 7, 1.0)] * 3, 1])


def _nifti_geometry(path: Path, header: Any, shape: tuple[int, ...]) -> Header:
    """The sform wins, unless it leads to a template's space, which is not to scale."""
    forms = {}
    for name in ("qform", "sform") if header["sform_code"] in _TEMPLATE_CODES else ("sform", "qform"):
        with suppress(ValueError, HeaderDataError):
            if header[f"{name}_code"] > 0 and _is_usable(affine := getattr(header, f"get_{name}")()):
                forms[name] = to_millimetres(header) @ affine
    if not forms:
        raise InputError(
            f"{path} has neither a qform nor an sform, so left and right are unknown. Convert it from DICOM again."
        )
    used, *other = forms.values()
    corners = np.array([(0, 0, 0), *np.diag(shape)])
    if not other or np.abs(apply_affine(used - other[0], corners)).max() < 0.5:
        return Header(shape, used)
    doubtful = not math.isclose(np.linalg.det(used), np.linalg.det(other[0]), rel_tol=1e-3)
    about = " in scale or in left and right" if doubtful else ""
    return Header(shape, used, f"The qform and sform disagree{about}. The {next(iter(forms))} was used.", doubtful)


def encode_volume(volume: Volume, step: float | None = None) -> bytes:
    """The bytes of a .nii.gz file; equal volumes give equal bytes. With a `step`, it holds up to 32,767 of them."""
    data = volume.data.astype(np.uint8) if volume.data.dtype == bool else volume.data
    if step:
        data = np.clip(np.rint(data / np.float32(step)), -_MOST_STEPS, _MOST_STEPS).astype(np.int16)
    image = nifti_image(data, volume.affine)
    image.header.set_slope_inter(step, 0 if step else None)
    return _compressed(image)


def encode_displacements(vectors: np.ndarray, affine: np.ndarray) -> bytes:
    """As floats, which every version of ITK reads as they are meant."""
    image = nifti_image(vectors, affine)
    image.header.set_intent("vector")
    return _compressed(image)


def _compressed(image: nibabel.Nifti1Image) -> bytes:
    """ISA-L writes plain gzip, four times as fast as zlib."""
    return igzip.compress(image.to_bytes(), compresslevel=2, mtime=0)


def nifti_image(data: np.ndarray, affine: np.ndarray) -> nibabel.Nifti1Image:
    image = nibabel.Nifti1Image(data, affine)
    image.set_qform(affine, "aligned")
    image.header.set_xyzt_units("mm")
    return image
