"""Cuts: the group's results, frozen as at an interim analysis; and each number that has changed since, and why."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsiapp.bids.paths import read_json
from bsiapp.common.errors import InputError, some
from bsiapp.record.layout import CUTS
from bsiapp.version import __version__

from ..tables.visit import days_from_first
from .gather import Study
from .scanners import Scanners
from .selection import Omission
from .settings import GroupSettings

CUT_FILE, REVISIONS = "cut.json", "revisions.tsv"
_OWN_KEYS = ["participant_id", "session_from", "session_to", "method", "region", "group"]
_OTHER_KEYS = [
    "session_id",
    "comparison",
    "scheme",
    "reference",
    "test",
    "predictor",
    "scanner",
    "statistic",
    "first",
    "second",
    "analysis",
    "column",
    "kind",
    "site",
    "characteristic",
    "level",
    "stage",
]
COLUMNS = ["cut", "table", *_OWN_KEYS, "row", "column", "value_at_cut", "value_now", "cause"]
_SAME_DAYS = 1e-4
_CAUSES = {
    "sidecars": "a sidecar, mask or atlas changed",
    "options": "other options",
    "group": "another group",
    "covariates": "a covariate changed",
    "scanners": "another machine",
    "measures": "the table of measures changed",
    "left out": "what is left out changed",
}

Basis = dict[str, Any]  # all that the group's numbers rest on, as JSON


@dataclass(frozen=True, eq=False)
class Cut:
    folder: Path
    number: int
    basis: Basis

    @property
    def tables(self) -> list[Path]:
        """Those of its results."""
        return sorted(path for path in (self.folder / "group").glob("*.tsv") if path.name != REVISIONS)


def cuts_in(output: Path) -> list[Cut]:
    """From the first to the last. They are numbered, since copying a folder changes its files' times."""
    cuts = []
    for path in output.glob(f"{CUTS}/*/{CUT_FILE}"):
        saved = read_json(path, InputError, any_size=True)
        if not {"Number", "Basis"} <= saved.keys():
            raise InputError(f"{path} is damaged. Restore it, or move that cut away.")
        cuts.append(Cut(path.parent, saved["Number"], saved["Basis"]))
    return sorted(cuts, key=lambda cut: cut.number)


def basis_of(
    study: Study,
    settings: GroupSettings,
    groups: Mapping[str, str],
    covariates: pd.DataFrame | None,
    scanners: Scanners,
    omissions: Sequence[Omission],
) -> Basis:
    people: dict[str, dict[str, Any]] = {name: {"group": groups.get(name)} for name in study.visits}
    for name, visits in study.visits.items():
        people[name]["days"] = {key: None if np.isnan(d) else round(d, 6) for key, d in days_from_first(visits).items()}
        people[name]["scanners"] = sorted({*filter(None, (scanners.get((name, each.session)) for each in visits))})
        if covariates is not None and name in covariates.index:
            people[name]["covariates"] = _digest(covariates.loc[name].tolist())
        if results := study.results.get(name):
            record, sources = results.record, results.record.inputs.scans
            chosen = record.settings
            people[name] |= {
                "version": record.version,
                "scans": {session: _digest([each.sha256 for each in own]) for session, own in sources.items()},
                "sidecars": _digest(
                    [[each.protocol for own in sources.values() for each in own], record.inputs.extras]
                ),
                "options": _digest(
                    [
                        chosen.recipe,
                        chosen.methods,
                        chosen.regions,
                        chosen.seed,
                        chosen.growing,
                        chosen.bias_tests,
                        chosen.recovery_test,
                    ]
                ),
            }
    for name, rows in study.measures.volumes.groupby("participant_id", observed=True) if study.measures else ():
        values = rows[["session_id", "method", "region", "volume_ml"]].to_numpy().tolist()
        people.get(str(name), {})["measures"] = _digest(sorted(map(str, values)))
    for name, part, _ in omissions:
        people.get(name, {}).setdefault("left out", []).append(part)
    options = asdict(settings) | {"measures": bool(settings.measures), "cut": None}
    absent = {name: each.status for name, each in study.standings.items() if each.stored and name not in study.results}
    return {"version": __version__, "options": _digest(options), "participants": people, "absent": absent}


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def revisions(cut: Cut, folder: Path, basis: Basis) -> pd.DataFrame:
    """Each number in the tables in `folder` that is not the `cut`'s. One that either lacks is n/a there."""
    parts = [part for path in cut.tables for part in _differences(path, folder / path.name)]
    table = pd.concat([pd.DataFrame(columns=COLUMNS), *parts], ignore_index=True).assign(cut=cut.folder.name)
    own, shared = _causes(cut.basis, basis)
    table["cause"] = table["participant_id"].map(own).fillna(shared)
    return table.astype({"value_at_cut": float, "value_now": float})


def same_tables(cut: Cut, folder: Path) -> bool:
    return all(_same(path, folder / path.name) for path in cut.tables)


def _same(old: Path, new: Path) -> bool:
    return new.exists() and old.read_bytes() == new.read_bytes()


def _differences(old: Path, new: Path) -> Iterator[pd.DataFrame]:
    if not new.exists() or _same(old, new):
        return
    tables = [pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False) for path in (old, new)]
    keys = [name for name in (*_OWN_KEYS, *_OTHER_KEYS) if all(name in each for each in tables)]
    keys = [name for name in keys if name != "group" or "participant_id" not in keys]  # a person may change groups
    before, now = (each.set_index([*keys, each.groupby(keys).cumcount()]) for each in tables)
    rows = before.index.union(now.index, sort=False)
    about = rows.to_frame(index=False)[keys]
    about["row"] = [" ".join(each) for each in about[[name for name in keys if name in _OTHER_KEYS]].to_numpy()]
    for column in (name for name in before if name in now and name != "group"):
        first, second = (
            pd.to_numeric(each[column], errors="coerce").reindex(rows).to_numpy(float) for each in (before, now)
        )
        if (moved := (first != second) & ~(np.isnan(first) & np.isnan(second))).any():
            values = {"table": new.name, "column": column, "value_at_cut": first[moved], "value_now": second[moved]}
            yield about[moved].assign(**values).reindex(columns=COLUMNS)


def _causes(old: Basis, new: Basis) -> tuple[dict[str, str], str]:
    """Of the numbers of each participant who has one, and of all other numbers."""
    of_study = [f"version {old['version']} to {new['version']} of the group level"] * (old["version"] != new["version"])
    of_study += ["other options at the group level"] * (old["options"] != new["options"])
    own, people = dict[str, str](), defaultdict(list)
    for name in dict.fromkeys([*old["participants"], *new["participants"]]):
        before, now = old["participants"].get(name), new["participants"].get(name)
        if (status := new["absent"].get(name)) != old["absent"].get(name):
            causes: Iterable[tuple[str, str]] = [(f"left out as {status}" if status else "measured again", "")]
        elif not (before and now):
            causes = [("a new participant" if now else "no longer selected, or erased", "")]
        else:
            causes = _own_causes(before, now)
        for cause, detail in causes:
            own[name] = "; ".join(filter(None, [own.get(name), f"{cause} ({detail})" if detail else cause]))
            people[cause].append(name)
    shared = [*(f"{cause} ({some(names)})" for cause, names in people.items()), *of_study]
    return {name: "; ".join([causes, *of_study]) for name, causes in own.items()}, "; ".join(shared) or "unknown"


def _own_causes(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each with its detail."""
    (before, scans), (now, present) = ((each["days"], each.get("scans", {})) for each in (old, new))
    sessions = {
        "a new visit": [name for name in {**now, **present} if name not in {**before, **scans}],
        "a visit removed": [name for name in {**before, **scans} if name not in {**now, **present}],
        "a scan replaced": [name for name in present if present[name] != scans.get(name, present[name])],
    }
    yield from ((cause, some(names)) for cause, names in sessions.items() if names)
    shared = [name for name in before if name in now]
    shifts = [now[name] - before[name] for name in shared if None not in (now[name], before[name])]
    dated = [[(name, days[name] is None) for name in days if name in shared] for days in (before, now)]
    if dated[0] != dated[1] or np.ptp(shifts or [0]) > _SAME_DAYS:
        yield "a time changed", ""
    if old.get("version") != new.get("version"):
        yield "another version", f"{old.get('version')} to {new.get('version')}"
    elif not any(sessions.values()):  # or these would differ as a matter of course
        yield from ((_CAUSES[key], "") for key in ("sidecars", "scanners", "measures") if old.get(key) != new.get(key))
    yield from (
        (_CAUSES[key], "") for key in ("options", "group", "covariates", "left out") if old.get(key) != new.get(key)
    )
