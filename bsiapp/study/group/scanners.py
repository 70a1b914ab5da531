"""Which scanner each visit was on, and what the reader must know when that changes."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import pandas as pd
from scipy import stats

from bsiapp.bids.protocol import MACHINE_FIELDS, meaning
from bsiapp.bids.sidecars import readable_sidecars
from bsiapp.common.errors import UsageError, some
from bsiapp.common.methods import MAPPED

from ..stats.basic import fit_lines
from ..stats.scanners import UNTOLD
from ..tables.cohort import Cohort
from ..tables.slips import one_spelling
from ..tables.visit import Visit
from .gather import Study

_MODEL = ("ManufacturersModelName", "MagneticFieldStrength", "Manufacturer")
_UNEVEN = 0.15  # between two groups' shares that changed scanner
_NEARLY_ALL = 0.9

Scanners = dict[tuple[str, str], str]


def known_scanners(study: Study, cohort: Cohort, column: str | None) -> tuple[Scanners, list[str], bool]:
    """By participant and session, with a key to their numbers; and whether the study's tables tell of them."""
    if column:
        if not (cells := cohort.by_visit(column)):
            raise UsageError(f"No table of the study has values under {column}. Check --scanner-column.")
        spelled = one_spelling([cell.text for cell in cells.values()], partial(meaning, column))
        return {visit: spelled[cell.text] for visit, cell in cells.items()}, [], True
    visits = {(name, visit.session): visit for name, own in study.visits.items() for visit in own}
    listed = _table({at: dict(visit.scanner) for at, visit in visits.items()})
    listed = listed[[key for key, own in listed.items() if own.groupby(level=0).nunique().max() > 1 and _tells(own)]]
    fields, models = _from_sidecars(
        {at: _sidecar(study, at[0], v) for at, v in visits.items() if at[0] in study.results}
    )
    fields = pd.concat([fields, listed], axis=1).dropna(how="all")
    fields = fields.loc[[at for at in visits if at in fields.index]]
    if fields.size:  # what one column leaves empty is taken not to have changed
        fields = fields.groupby(level=0).ffill().groupby(level=0).bfill().fillna("")
    machines = dict(zip(fields.index, map(tuple, fields.to_numpy()), strict=True))
    # A serial number tells where people were scanned, so the machines are numbered: first, that which most began on.
    began = Counter(machines.get((name, own[0].session)) for name, own in study.visits.items())
    ranked = sorted({*machines.values()}, key=lambda machine: (-began[machine], machine))
    numbers = {machine: f"scanner {n}" for n, machine in enumerate(ranked, 1)}
    words = {
        machine: f"a {models[at]}" if models.get(at) else f"that of {' '.join(at)}"
        for at, machine in reversed(machines.items())
    }
    key = "Here, " + ", ".join(f"{numbers[machine]} is {words[machine]}" for machine in ranked) + "."
    key += f" The column {', '.join(listed)} tells them apart; or name one with --scanner-column." * bool(listed.size)
    return {at: numbers[machine] for at, machine in machines.items()}, [key] * (len(ranked) > 1), bool(listed.size)


def visit_scanners(study: Study, known: Scanners, of_all: bool) -> tuple[Scanners, list[str]]:
    """For all visits of those whose scanner changed; and notes. It should be `known` of bsiapp's own, or `of_all`.

    A visit whose scanner isn't known takes that of the one before it.
    """
    scanners, unknown = Scanners(), []
    for name, visits in study.visits.items():
        own = [known.get((name, visit.session)) for visit in visits]
        unknown += [name] * (None in own and bool(known) and (of_all or name in study.results))
        last = next(filter(None, own), "")
        for visit, scanner in zip(visits, own, strict=True) if len({*filter(None, own)}) > 1 else ():
            scanners[name, visit.session] = last = scanner or last
    note = f"The scanner is unknown at some visits of {some(unknown)}, and was taken not to have changed."
    return scanners, [note] * bool(unknown and (scanners or of_all))


def _table(rows: Mapping[tuple[str, str], Mapping[str, str]]) -> pd.DataFrame:
    rows = {at: row for at, row in rows.items() if row}
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=["who", "when"]), dtype=object)


def _tells(values: pd.Series) -> bool:
    """What an anonymiser made different for each visit tells nothing."""
    return values.nunique() <= max(len(values) / 2, 2)


def _from_sidecars(sidecars: Mapping[tuple[str, str], Mapping[str, object]]) -> tuple[pd.DataFrame, Scanners]:
    """The meanings of the fields that all sidecars have, and each visit's model in words."""
    names = (*_MODEL, *MACHINE_FIELDS)
    table = _table({at: {key: meaning(key, own[key]) for key in names if own.get(key)} for at, own in sidecars.items()})
    table = table.dropna(axis=1, thresh=int(_NEARLY_ALL * len(table)) or 1)
    fields = [key for key in _MODEL[:2] if key in table] or [key for key in _MODEL if key in table]
    table = table[fields + [key for key in MACHINE_FIELDS if key in table and _tells(table[key])][:1]].dropna()
    said = {at: {**sidecars[at], _MODEL[1]: meaning(_MODEL[1], sidecars[at].get(_MODEL[1]))} for at in table.index}
    return table, {at: " ".join(str(own[key]).strip() for key in fields) for at, own in said.items()}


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
        "Each has an offset, in scanners.tsv, which contrasts, rates and sizes allow for."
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
