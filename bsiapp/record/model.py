"""A participant's record: what was measured, from which bytes, and how. It knows no date, age or group."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from ..common.settings import Settings

FORMAT_VERSION = 2
MAIN = ("longitudinal", "sym-sinc")  # the kind and scheme that measure atrophy, as opposed to the checks on bias
ELSEWHERE = "\N{HORIZONTAL ELLIPSIS}/"  # starts a path of the settings that is not given from the dataset

Matrix = list[list[float]]


@dataclass(frozen=True)
class Source:
    """A scan, by its `path` in the dataset. What could not be read, or was not noted, is None."""

    path: str
    sha256: str | None = None
    protocol: dict[str, Any] | None = None

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name


@dataclass(frozen=True)
class Inputs:
    """Each session's `scans`, and a digest of the user's masks, atlases and coefficients as `extras`.

    They were selected among these `sessions`, or all, by these `filters`; None if those are unknown.
    """

    scans: dict[str, list[Source]]
    sessions: list[str] = field(default_factory=list)
    filters: dict[str, Any] | None = None
    extras: str | None = None


@dataclass(frozen=True)
class Volumes:
    """One method's volume of one region at each session, in ml. NaN is unknown.

    A pairwise method also has ``change[a, b]``. `variance`, `relative` and `noise` are those of an `Uncertainty`.
    """

    method: str
    region: str
    ml: list[float]
    change: Matrix | None = None
    dice: Matrix | None = None
    variance: Matrix | None = None
    relative: float = 0.0
    noise: Matrix | None = None

    def gained(self, a: int, b: int) -> float:
        return self.change[a][b] if self.change else self.ml[b] - self.ml[a]

    def before(self, a: int, b: int) -> float:
        """The volume at `a`, from which it changed to that at `b`."""
        return self.ml[b] - self.gained(a, b) if math.isnan(self.ml[a]) else self.ml[a]


@dataclass(frozen=True)
class Comparison:
    """Some `sessions`, brought together by a `scheme`. `kind` is ``longitudinal``, ``reversed`` or ``rescan``.

    Their order means nothing, but that an asymmetric scheme leaves the first on its own voxels.
    """

    kind: str
    scheme: str
    sessions: list[str]
    volumes: list[Volumes]


@dataclass(frozen=True)
class Observation:
    """A finding before it is put into words. `code` names its kind, and `level` is ``note``, ``warn`` or ``fail``.

    Among its `values`, a `form` tells apart the cases of one kind. It applies to the rows that involve all of its
    `sessions`, and that have its `region` and `method` if it has any. An interval allows for one that is `held`.
    """

    code: str
    level: str
    values: dict[str, Any] = field(default_factory=dict)
    sessions: tuple[str, ...] = ()
    region: str | None = None
    method: str | None = None
    held: bool = False


@dataclass(frozen=True)
class Picture:
    """A `file` of the output, and what it shows. Without a `session` it is of all. `about` depends on the `kind`."""

    kind: str
    file: str
    session: str = ""
    caption: str = ""
    about: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Recovery:
    """The recovery test's `rows`, the session whose scan was `changed`, and the `other` that it was held against."""

    rows: list[list[Any]]
    changed: str | None
    other: str | None


@dataclass(frozen=True, eq=False)
class Record:
    """`runs` has every session, with the name of each scan that was used and a digest of its voxels.

    `heads` has the intracranial and the brain's volume of each session whose scans show the whole skull. `tables` has
    the rows of the further tables, each of which starts with its session; and `files` the images and pictures. `run`
    tells of the command, the libraries and the time that it took. Without a `version`, the `settings` are unknown too.
    """

    participant: str
    version: str | None
    settings: Settings
    inputs: Inputs
    runs: dict[str, dict[str, str | None]]
    comparisons: list[Comparison]
    findings: list[Observation]
    metrics: dict[str, Any]
    heads: dict[str, list[float]] = field(default_factory=dict)
    tables: dict[str, list[list[Any]]] = field(default_factory=dict)
    recovery: Recovery | None = None
    pictures: list[Picture] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    run: dict[str, Any] = field(default_factory=dict)

    @property
    def main(self) -> Comparison:
        """Of the sessions that were measured, in the order in which the maps and pictures show them."""
        return next((each for each in self.comparisons if (each.kind, each.scheme) == MAIN), Comparison(*MAIN, [], []))

    def shown(self, kind: str, session: str = "") -> list[Picture]:
        return [each for each in self.pictures if (each.kind, each.session) == (kind, session)]


class SavedVisit(NamedTuple):
    session: str
    days: float | None
    source: str | None
    guessed: bool = False


@dataclass(frozen=True, eq=False)
class Stored:
    """A `record` in the output; and the `visits` in order, and any child's age, that its tables were made with.

    It is `outdated` if a run has set those tables aside, and `private` if its files can't be shared. `shows` is a
    digest of all that the tables and the page took from outside the record.
    """

    record: Record
    visits: Sequence[SavedVisit] = ()
    growing_age: float | None = None
    outdated: bool = False
    private: bool = False
    shows: str = ""


def record_text(record: Record) -> str:
    return json.dumps({"FormatVersion": FORMAT_VERSION} | with_nulls(asdict(record)), ensure_ascii=False) + "\n"


def with_nulls(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: with_nulls(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [with_nulls(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _with_nans(rows: list[Any]) -> list[Any]:
    return [_with_nans(each) if isinstance(each, list) else math.nan if each is None else each for each in rows]


def settings_of(saved: Mapping[str, Any]) -> Settings:
    lists: dict[str, Any] = {name: tuple(value) for name, value in saved.items() if isinstance(value, list)}
    return Settings(**{**saved, **lists})


def record_of(saved: Mapping[str, Any]) -> Record:
    """The inverse of `record_text`, from its JSON."""

    def volumes(each: Mapping[str, Any]) -> Volumes:
        lists: dict[str, Any] = {name: _with_nans(value) for name, value in each.items() if isinstance(value, list)}
        return Volumes(**{**each, **lists})

    scans = {session: [Source(**each) for each in own] for session, own in saved["inputs"]["scans"].items()}
    recovery = saved["recovery"]
    parts: dict[str, Any] = {
        "settings": settings_of(saved["settings"]),
        "inputs": Inputs(**saved["inputs"] | {"scans": scans}),
        "comparisons": [Comparison(**c | {"volumes": list(map(volumes, c["volumes"]))}) for c in saved["comparisons"]],
        "findings": [Observation(**each | {"sessions": tuple(each["sessions"])}) for each in saved["findings"]],
        "tables": {name: _with_nans(rows) for name, rows in saved["tables"].items()},
        "recovery": recovery and Recovery(**recovery | {"rows": _with_nans(recovery["rows"])}),
        "pictures": [Picture(**each) for each in saved["pictures"]],
    }
    return Record(**{name: value for name, value in saved.items() if name != "FormatVersion"} | parts)
