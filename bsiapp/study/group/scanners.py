"""Which scanner each visit was on, and what the reader must know when that changes."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd
from scipy import stats

from bsiapp.bids.protocol import MACHINE_FIELDS
from bsiapp.bids.sidecars import readable_sidecars
from bsiapp.bids.tables import column_key
from bsiapp.common.errors import UsageError
from bsiapp.common.methods import MAPPED
from bsiapp.common.words import some

from ..stats.basic import fit_lines
from ..stats.scanners import UNTOLD
from ..tables.cohort import Cohort
from ..tables.visit import Visit
from .attributes import one_spelling
from .gather import Study

_MODEL = ("ManufacturersModelName", "MagneticFieldStrength", "Manufacturer")
_UNEVEN = 0.15  # between two groups' shares that changed scanner
_NEARLY_ALL = 0.9

Scanners = dict[tuple[str, str], str]


def known_scanners(study: Study, cohort: Cohort, column: str | None) -> tuple[Scanners, list[str]]:
    """By participant and session: from the study's `column`, or else from the sidecars, with a key to their numbers."""
    if not column:
        return _from_sidecars(study)
    in_table = study.measures.by_visit.get(column_key(column), {}) if study.measures else {}
    if not (known := one_spelling(in_table | cohort.by_visit(column))):
        raise UsageError(f"No table of the study has values under {column}. Check --scanner-column.")
    return known, []


def visit_scanners(study: Study, known: Scanners, column: str | None) -> tuple[Scanners, list[str]]:
    """For all visits of those whose scanner changed; and notes.

    A visit whose scanner isn't `known` takes that of the one before it.
    """
    notes, listed = [], study.measures.by_visit.get("scanner", {}) if study.measures and not column else {}
    if len({(name, scanner) for (name, _), scanner in listed.items()}) > len({name for name, _ in listed}):
        notes.append("The table of measures has a scanner that changes. Give --scanner-column scanner.")
    scanners, unknown = Scanners(), []
    for name, visits in study.visits.items():
        own = [known.get((name, visit.session)) for visit in visits]
        unknown += [name] * (None in own and bool(known) and (bool(column) or name in study.results))
        last = next(filter(None, own), "")
        for visit, scanner in zip(visits, own, strict=True) if len({*filter(None, own)}) > 1 else ():
            scanners[name, visit.session] = last = scanner or last
    if unknown and (scanners or column):
        notes.append(f"The scanner is unknown at some visits of {some(unknown)}, and was taken not to have changed.")
    return scanners, notes


def _from_sidecars(study: Study) -> tuple[Scanners, list[str]]:
    """By the fields that all sidecars have. One that an anonymiser made different for each visit tells nothing."""
    sidecars = {
        (name, visit.session): {
            key: str(sidecar[key]).strip() for key in (*_MODEL, *MACHINE_FIELDS) if sidecar.get(key)
        }
        for name in study.results
        for visit in study.visits.get(name, ())
        if (sidecar := _sidecar(study, name, visit))
    }
    table = pd.DataFrame.from_dict({key: each for key, each in sidecars.items() if each}, orient="index")
    table = table.dropna(axis=1, thresh=int(_NEARLY_ALL * len(table)) or 1)
    usable = [key for key in MACHINE_FIELDS if key in table and table[key].nunique() <= max(len(table) / 2, 2)]
    fields = [key for key in _MODEL[:2] if key in table] or [key for key in _MODEL if key in table]
    if "MagneticFieldStrength" in fields:  # Siemens writes 3 or 2.89362, by its software
        tesla = (2 * pd.to_numeric(table["MagneticFieldStrength"], errors="coerce")).round() / 2
        table["MagneticFieldStrength"] = tesla.map("{:g}T".format, na_action="ignore")
    named = table[fields + usable[:1]].dropna()
    rows = {key: list(row) for key, row in zip(named.index, named.to_numpy(), strict=True) if len(row)}
    machines = one_spelling({key: " ".join(row) for key, row in rows.items()})
    # A serial number tells where people were scanned, so the machines are numbered: first, that which most began on.
    began = Counter(machines.get((name, visits[0].session)) for name, visits in study.visits.items())
    ranked = sorted({*machines.values()}, key=lambda name: (-began[name], name))
    numbers = {machine: f"scanner {n}" for n, machine in enumerate(ranked, 1)}
    models = {machines[key]: " ".join(row[: len(fields)]) for key, row in rows.items()}
    key = ", ".join(f"{numbers[machine]} is a {models[machine] or 'machine of unknown model'}" for machine in ranked)
    return {visit: numbers[machine] for visit, machine in machines.items()}, [f"Here, {key}."] * (len(ranked) > 1)


def _sidecar(study: Study, participant: str, visit: Visit) -> Mapping[str, object]:
    """Where the dataset has none, the record still knows the model."""
    scans = visit.scans or study.tables.scans(participant, [visit.session])[visit.session]
    sources = study.results[participant].record.inputs.scans.get(visit.session)
    recorded = {name: value for name, value in ((sources and sources[0].protocol) or {}).items() if name in _MODEL}
    return (readable_sidecars(study.tables.root, scans[0]) if scans else {}) or recorded


def scanner_notes(scanners: Scanners, groups: Mapping[str, str], offsets: pd.DataFrame) -> Iterator[str]:
    """`offsets` is scanners.tsv."""
    if not scanners:
        return
    moved = pd.Series(groups).index.isin({name for name, _ in scanners})
    counts = pd.crosstab(pd.Series(groups), moved).reindex(columns=[True, False], fill_value=0)
    shares = counts[True] / counts.sum(axis=1)
    said = ", ".join(f"{counts[True][name]} of {counts.loc[name].sum()} in {name}" for name in counts.index)
    tested = len(counts) > 1 and counts[False].any() and stats.chi2_contingency(counts).pvalue < 0.05
    uneven = tested or shares.max() - shares.min() > _UNEVEN
    yield f"The scanner changed{', unevenly between the groups' * bool(uneven)}: for {said}. " + (
        "Each has an offset, in scanners.tsv, which contrasts, rates and sizes allow for, unlike the pooled model."
        if offsets["offset_percent"].notna().any()
        else "No offset could be removed."
    )
    if (offsets["note"] == UNTOLD).any():
        yield (
            "The change of scanner can't be told from time, since those who moved did so over the same interval. "
            "Their rates and sample sizes include whatever the new scanner adds."
        )
    elif shares.max() >= _NEARLY_ALL:
        yield (
            f"Nearly all of {some(list(shares.index[shares >= _NEARLY_ALL]))} changed scanner, so that can't be told "
            "from time but by assuming that change is linear, and the offset the same in all groups."
        )


def moves_table(scanners: Scanners, methods: Sequence[str] | None) -> pd.DataFrame:
    """The `scanners` as a table; for all methods, or only for these."""
    table = pd.DataFrame(
        [(*visit, name) for visit, name in scanners.items()], columns=["participant_id", "session_id", "scanner"]
    )
    return table if methods is None else pd.DataFrame({"method": methods}, dtype=str).merge(table, "cross")


def with_moves(covariates: pd.DataFrame | None, visits: pd.DataFrame) -> pd.DataFrame | None:
    """For the maps: the `covariates`, and the slope that a unit of each new scanner's offset gives a participant."""
    if "scanner" not in visits:
        return covariates
    own = visits[visits["method"] == MAPPED].drop_duplicates(["participant_id", "session_id"])
    later = own["scanner"] != own.groupby("participant_id", observed=True)["scanner"].transform("first")
    slopes = {
        f"scanner {name}": fit_lines(own.assign(on=(own["scanner"] == name) * 1.0), ["participant_id"], "years", "on")
        .astype({"participant_id": str})
        .set_index("participant_id")["slope"]
        for name in own["scanner"][later].unique()
    }
    return pd.concat([pd.DataFrame(covariates), pd.DataFrame(slopes)], axis=1)
