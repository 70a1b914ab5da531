"""From a file to a masked, bias-corrected scan, with errors that name the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bsiapp.bids.nifti import read_volume
from bsiapp.common.errors import InputError, OrientationError

from ..anatomy.intracranial import NotABrainError
from ..anatomy.orientation import MisorientedError
from ..series.scan import Scan, correct_scan, extract_head


def load_scan(path: Path) -> Scan:
    with naming_scan(path):
        return correct_scan(extract_head(read_volume(path)))


@contextmanager
def naming_scan(path: Path) -> Iterator[None]:
    try:
        yield
    except MisorientedError as error:
        raise OrientationError(f"{path} {error}. Convert it from DICOM again, or mend its header.") from error
    except NotABrainError as error:
        raise InputError(
            f"{path} doesn't look like a T1-weighted scan of a brain: {error}. Replace it or leave it out."
        ) from error
