"""`measure_change`: one person's change from Python, with no BIDS folder and no files written."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields, replace
from datetime import date, datetime, timedelta
from functools import reduce
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import pandas as pd
from nibabel.spatialimages import SpatialImage

from .bids.conversion import Converted, check_one_patient, check_order, converted
from .bids.nifti import nifti_image, save_as_nifti
from .bids.session import Session
from .common.errors import InputError, UsageError
from .common.methods import DEFAULT_METHODS, METHODS
from .common.settings import REGIONS, Settings, chosen
from .execution.resources import available_cpus, borrowed_threads
from .images.measures.deformation import WHOLE
from .images.measures.results import Analysis, Deformation
from .images.pipeline.run import measure_participant
from .images.writing.images import Faceless
from .record.copies import copy_findings, marks_of
from .record.kinds import KINDS
from .record.progress import Progress
from .study.results.findings import Finding
from .study.results.view import Results
from .study.tables.session_labels import DAYS_PER_YEAR
from .study.tables.visit import Time, Visit, growing_age

Image = SpatialImage | str | PathLike[str]
When = float | date | str | timedelta | None

_PARTICIPANT = "sub-1"
_LONGEST_YEARS = 100


@dataclass(frozen=True, eq=False)
class Measurement:
    """What `measure_change` found. Images are in the participant's own space, and absent if nothing was measured.

    Attributes
    ----------
    summary : pandas.DataFrame
        A row for each region: the recommended method's change from the first visit to the last, its yearly rate,
        their 95% intervals, and the verdict `qc`. Shrinkage is negative.
    changes : pandas.DataFrame
        A row for each pair of visits, method and region.
    findings : pandas.DataFrame
        A row for each finding of quality control, with its `code`, `level`, `reason` and `remedy`.
    template : nibabel.Nifti1Image or None
        The median of the aligned visits, without the face.
    regions : dict of str to nibabel.Nifti1Image
        Each region's probability on the template.
    maps : dict of str to dict of str to nibabel.Nifti1Image
        ``maps[method][visit]`` is each voxel's volume at that visit over its volume in the template, less 1.
    """

    summary: pd.DataFrame
    changes: pd.DataFrame
    findings: pd.DataFrame
    template: nibabel.Nifti1Image | None
    regions: dict[str, nibabel.Nifti1Image]
    maps: dict[str, dict[str, nibabel.Nifti1Image]]


def measure_change(
    images: Image | Sequence[Image | Sequence[Image]] | Mapping[str, Image | Sequence[Image]],
    times: Sequence[When] | None = None,
    regions: str | Sequence[str] = Settings.regions,
    methods: str | Sequence[str] = DEFAULT_METHODS,
    *,
    age_years: float | None = None,
    series: int | Sequence[int] = 0,
    same_person: bool = False,
    n_cpus: int | None = None,
) -> Measurement:
    """Measure the change of one person's brain between T1-weighted scans, as the command line does.

    Parameters
    ----------
    images : sequence or mapping of nibabel images or paths
        One whole-head scan for each visit, or a list of that visit's runs. A path is anything that ``--scans``
        takes for a scan, DICOM included. The visits are named ``ses-1``, ``ses-2`` and so on, or by the keys of a
        mapping. One visit gives its volumes.
    times : sequence, optional
        Each visit's time, in the order of `images`: numbers **in years**, or timedeltas, or dates, which may be ISO
        8601 text. None is an unknown time. If all are known they set the order of the visits, and else `images` does.
        By default they are the dates in DICOM's headers, or in sidecars. Without times there is no yearly rate.
    regions : str or sequence of str, default: brain, ventricles and hippocampus
        As for ``--regions``.
    methods : str or sequence of str, default: those of the command line
        As for ``--methods``. ``"robust"`` alone is the quickest way to the summary.
    age_years : float, optional
        The age at the first visit. Under 18 the skull may grow, so a change of its size counts as growth. By
        default it is the age in the headers.
    series : int or sequence of int, optional
        As for ``--series``.
    same_person : bool, default: False
        As for ``--same-person``.
    n_cpus : int, optional
        The processors to use; by default all. The results don't depend on it.

    Returns
    -------
    Measurement
        The tables, with the columns of the files, and the maps. Check the summary's `qc` before its numbers.

    Raises
    ------
    ValueError
        If an argument is wrong, or the scans are unusable.

    Examples
    --------
    A simulated head that loses 2% of its brain a year:

    >>> import pathlib, tempfile
    >>> import bsiapp
    >>> study = pathlib.Path(tempfile.mkdtemp())
    >>> bsiapp.simulate.main([str(study), "--group", "patient:1:brain=-2", "--years", "0", "1"])  # doctest: +ELLIPSIS
    The simulated study is in ...
    0
    >>> scans = sorted(study.glob("sub-01/ses-*/anat/*_T1w.nii.gz"))
    >>> found = bsiapp.measure_change(scans, times=[0, 1], regions="brain", methods="robust")
    >>> brain = found.summary.iloc[0]
    >>> print(brain.region, round(brain.annual_percent), brain.qc)
    brain -2 pass
    >>> found.maps["robust"]["ses-2"].to_filename(study / "change.nii.gz")
    """
    settings = Settings(methods=chosen(_listed(methods), METHODS), regions=chosen(_listed(regions), REGIONS)).checked()
    named = _named(images)
    days = _days([None] * len(named) if times is None else list(times), len(named))
    order = range(len(named)) if None in days else np.argsort(np.array(days), kind="stable")
    numbers = [series] * len(named) if isinstance(series, int) else list(series)
    if len(numbers) != len(named):
        raise UsageError(f"There are {len(named)} visits and {len(numbers)} series. Give one for all, or one for each.")
    with tempfile.TemporaryDirectory() as folder, borrowed_threads(n_cpus or available_cpus()):
        scans = _converted(named, numbers, Path(folder))
        every = [scan for n in order for scan in scans[n]]
        check_order([scans[n][0] for n in order])
        if not same_person:
            check_one_patient(every, "give same_person=True")
        source, age_years = (
            "the given times",
            age_years or min(filter(None, (s.age_years for s in every)), default=None),
        )
        if times is None and len({own[0].day for own in scans}) > 1:
            source, days = "the headers", _days([own[0].day for own in scans], len(named))
        visits = [
            Visit(name, tuple(s.file for s in own), None if day is None else Time(day, source), age_years=age_years)
            for name, own, day in zip(named, scans, days, strict=True)
        ]
        visits = [visits[n] for n in order]
        settings = replace(settings, growing=bool(growing_age(visits)))
        sessions = [Session(visit.session, visit.scans) for visit in visits]
        with _in_own_words({str(scan.file): str(scan.source) for scan in every}):
            found = measure_participant(None, sessions, settings, Progress(_PARTICIPANT, None))
        results = Results.of(found.record, visits, copy_findings(marks_of(found.record)).get(_PARTICIPANT, ()))
        tables = results.summary, results.table, _findings_table(results.findings)
        return Measurement(*tables, *_images(found.analysis, found.measured))


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _named(images: Any) -> dict[str, list[Image]]:
    """The runs of each visit, by its name."""
    single = SpatialImage | str | PathLike
    images = [images] if isinstance(images, single) else images
    named = images if isinstance(images, Mapping) else {f"ses-{n}": each for n, each in enumerate(images, 1)}
    runs = {str(name): list(each) if isinstance(each, list | tuple) else [each] for name, each in named.items()}
    for name, own in runs.items():
        if not own or not all(isinstance(each, single) for each in own):
            raise UsageError(f"{name} is no scan. Give a nibabel image, which knows its voxels' size, or a path.")
    if not runs:
        raise UsageError("images is empty. Give a scan for each visit.")
    return runs


def _converted(named: Mapping[str, Sequence[Image]], series: Sequence[int], folder: Path) -> list[list[Converted]]:
    """Each visit's runs. Images in memory are saved in `folder`, so that they are checked as any file is."""
    scans, seen = list[list[Converted]](), set[Path]()
    for visit, ((name, runs), number) in enumerate(zip(named.items(), series, strict=True), 1):
        scans.append([])
        for run, image in enumerate(runs, 1):
            stem = folder / f"visit-{visit}_run-{run}_T1w"
            if isinstance(image, SpatialImage):
                if image.affine is None:
                    raise InputError(f"The image of {name} has no affine, so its size is unknown. Give it the scan's.")
                save_as_nifti(image, path := stem.with_suffix(".nii"))
                scans[-1].append(Converted(Path(path.name), path))
                continue
            if (path := Path(image).absolute()) in seen:
                raise UsageError(f"{path} is given twice. Give each visit its own scan.")
            seen.add(path)
            scan = converted(path, stem, number)
            scans[-1].append(replace(scan, file=path) if scan.file.is_symlink() else scan)
    return scans


@contextmanager
def _in_own_words(names: Mapping[str, str]) -> Iterator[None]:
    """Errors name no file in the temporary folder, which is gone by then."""
    try:
        yield
    except InputError as error:
        raise InputError(reduce(lambda text, pair: text.replace(*pair), names.items(), str(error))) from error


def _days(times: Sequence[When], count: int) -> list[float | None]:
    """Since the earliest of the `times`."""
    if len(times) != count:
        raise UsageError(f"There are {count} visits and {len(times)} times. Give each visit one, or None.")
    known: dict[int, Any] = {n: each for n, each in enumerate(times) if not pd.isna(each)}
    try:
        moments = {n: _moment(each) for n, each in known.items()}
        days = {n: (each - min(moments.values())) / pd.Timedelta(days=1) for n, each in moments.items()}
    except (TypeError, ValueError, OverflowError) as error:
        raise UsageError(
            f"The times {list(times)} can't be read. Give numbers of years under {_LONGEST_YEARS}, or timedeltas, or "
            "dates such as 2020-01-31, and all of one kind."
        ) from error
    return [days.get(n) for n in range(count)]


def _moment(time: Any) -> pd.Timestamp | pd.Timedelta:
    if isinstance(time, timedelta | np.timedelta64):
        return pd.Timedelta(time)
    if not isinstance(time, Real):
        return pd.Timestamp(datetime.fromisoformat(time) if isinstance(time, str) else time)
    if not abs(float(time)) < _LONGEST_YEARS:  # days, most likely
        raise ValueError(time)
    return pd.Timedelta(days=float(time) * DAYS_PER_YEAR)


def _findings_table(findings: Sequence[Finding]) -> pd.DataFrame:
    table = pd.DataFrame(map(asdict, findings), columns=[each.name for each in fields(Finding)]).drop(columns="held")
    return table.assign(remedy=[KINDS[each.code].remedy for each in findings])


def _images(
    analysis: Analysis | None, visits: Sequence[Session]
) -> tuple[nibabel.Nifti1Image | None, dict[str, nibabel.Nifti1Image], dict[str, dict[str, nibabel.Nifti1Image]]]:
    if not analysis:
        return None, {}, {}
    series = analysis.series
    shown = Faceless.of(series).on(series.grid)

    def image(voxels: np.ndarray) -> nibabel.Nifti1Image:
        return nifti_image(np.where(shown, voxels, 0).astype(np.float32), series.grid.affine)

    maps = {
        method: {visit.session: image(each.change_map(n, series.grid).data) for n, visit in enumerate(visits)}
        for method, result in analysis.results.items()
        for each in result.of(Deformation)
        if each.site == WHOLE
    }
    regions = {each.name: image(series.grid.placed(each.template, each.box)) for each in analysis.anatomy.regions}
    return image(series.template * series.coverage), regions, maps
