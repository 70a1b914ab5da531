"""`--scans`: files and DICOM as a dataset in a temporary folder, so that all else goes as it does for BIDS."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from ..bids.conversion import Converted, check_one_patient, check_order, converted
from ..bids.sharing import private
from ..common.errors import InputError, UsageError
from ..study.tables.scan_list import ScanList, Typed
from ..study.tables.times.sheet import TimeSheet
from .finding import Dataset

_SAME_DAYS = 2


@dataclass(frozen=True, eq=False)
class Staging:
    """The scans that were `listed`, with their sessions; those that were `converted`; and the others' `faults`."""

    listed: ScanList
    converted: Mapping[Typed, Converted]
    faults: Mapping[str, str]

    def around(self, dataset: Dataset) -> Dataset:
        """The `dataset` that was opened in the staged folder, with all that the list and the headers say."""
        given, table = dataset.given, self.listed.table
        if table or (self.listed.timed and "--visits" in given.remembered):
            others = {flag: value for flag, value in given.remembered.items() if flag != "--visits"}
            given = replace(given, visits=table, remembered=others)
        given = replace(given, scans=self.listed.remembered, stated=self._stated())
        originals = {_place(each, scan.file).name: scan.source for each, scan in self.converted.items()}
        return replace(dataset, given=given, originals=originals, faults=self.faults)

    def _stated(self) -> list[TimeSheet]:
        typed, read, aged = dict[Typed, dict[str, str]](), dict[Typed, dict[str, str]](), set[str]()
        for each in self.listed.scans if not self.listed.table else ():
            typed[each] = {"days": "" if each.days is None else f"{each.days:.2f} days", "age": str(each.age or "")}
        for each, scan in sorted(self.converted.items(), key=lambda pair: pair[1].age_years or 0):
            # One age is enough, and several would be taken for times.
            age = "" if each.participant in aged else str(scan.age_years or "")
            aged |= {each.participant} if age else set()
            read[each] = {"scan_date": str(scan.day or "") if each.days is None else "", "age": age}
        return [_sheet(name, rows) for name, rows in (("the command line", typed), ("the headers", read)) if rows]


def _sheet(name: str, rows: Mapping[Typed, Mapping[str, str]]) -> TimeSheet:
    whole = [{"participant_id": each.participant, "session_id": each.session, **row} for each, row in rows.items()]
    cells = {key: [row[key] for row in whole] for key in whole[0]}
    return TimeSheet(Path(name), {key: key for key in cells}, cells, [0] * len(whole), {"."})


def stage(root: Path, listed: ScanList, wanted: Iterable[str], same_person: bool, threads: int) -> Staging:
    """Fill the empty folder `root`. Only the `wanted` participants get their files, since converting takes time.

    In a table, one participant's fault is only their own.
    """
    people, names = defaultdict[str, list[Typed]](list), set(wanted)
    for each in listed.scans:
        people[each.participant].append(each)

    def attempt(name: str) -> dict[Typed, Converted] | str:
        try:
            return _participant(root, people[name], same_person)
        except (InputError, UsageError) as error:
            if not listed.table:
                raise
            return str(error)

    with ThreadPoolExecutor(threads) as pool:
        chosen = [name for name in people if name in names]
        done = dict(zip(chosen, pool.map(attempt, chosen), strict=True))
    faults = {name: own for name, own in done.items() if isinstance(own, str)}
    scans = {each: scan for own in done.values() if isinstance(own, dict) for each, scan in own.items()}
    listed = listed.with_sessions(scans)
    for each in listed.scans:
        (root / _place(each, Path("x.nii"))).parent.mkdir(parents=True, exist_ok=True)
        if scan := scans.get(each):
            place = root / _place(each, scan.file)
            scan.file.with_name(f"{each.row}.json").rename(place.with_name(f"{place.name.partition('.')[0]}.json"))
            scan.file.rename(place)
            if scan.series or not listed.table:
                said = ", ".join(filter(None, [private(scan.source), scan.series]))
                print(f"{each.participant}: {each.session} is {said}", file=sys.stderr)
        elif each.participant in faults:  # without a file, they would pass for withdrawn
            (root / _place(each, Path("x.nii"))).symlink_to("absent")
    return Staging(listed, scans, faults)


def _place(typed: Typed, file: Path) -> Path:
    name = "_".join([typed.participant, typed.session, *[f"run-{typed.run}"] * bool(typed.run), "T1w"])
    return Path(typed.participant, typed.session, "anat", name + "".join(file.suffixes))


def _participant(root: Path, typed: Sequence[Typed], same_person: bool) -> dict[Typed, Converted]:
    """Their scans, each under its session, in the order of time as far as that is known."""
    scans = {each: converted(each.path, root / str(each.row), each.series) for each in typed}
    if not same_person:
        check_one_patient(list(scans.values()), "add --same-person")
    if any(each.place is None for each in typed) and not all(each.labelled for each in typed) and len(typed) > 1:
        dates = {scan.day for scan in scans.values()}
        if None in dates or len(dates) < len(scans):
            raise InputError(
                "the table doesn't give each of its scans a time, nor do their headers. Add a column such as days or "
                "date, or name the visits in a column session."
            )
        ordered = sorted(typed, key=lambda each: str(scans[each].day))
        return {replace(each, session=f"ses-{n}"): scans[each] for n, each in enumerate(ordered, 1)}
    placed = sorted((each for each in typed if each.place is not None), key=lambda each: each.place or 0)
    check_order([scans[each] for each in placed])
    for a, b in pairwise(each for each in placed if each.days is not None):
        first, second, days = scans[a].day, scans[b].day, (b.days or 0) - (a.days or 0)
        if first and second and abs((second - first).days - days) > _SAME_DAYS:
            said = f"the headers put {(second - first).days} days between {a.session} and {b.session}"
            print(f"{a.participant}: {said}, but your {days:.0f} are used\n", end="", file=sys.stderr)
    return scans
