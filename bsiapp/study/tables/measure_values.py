"""The values in another tool's table. A region's unit is the user's, its cells', its name's, or else its size's."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bsiapp.bids.tables import NO_NUMBER
from bsiapp.common.errors import InputError
from bsiapp.common.labels import GROUPS

from .cohort import INTRACRANIAL
from .sheet import FREESURFER, Cell, Sheet, plain
from .slips import refuse, stray_measures
from .times.sheet import TimeSheet

FLAG = "--measures-columns"
KEYS = ["participant_id", "session_id", "method", "region"]
# What each unit becomes, and the factor that takes it there. An unknown one stays as it is.
UNITS = {
    "ml": ("ml", 1.0),
    "cm3": ("ml", 1.0),
    "cc": ("ml", 1.0),
    "mm3": ("ml", 0.001),
    "mm": ("mm", 1.0),
    "mm2": ("mm2", 1.0),
    "cm2": ("mm2", 100.0),
}
_UNKNOWN = "unknown"
_LARGEST = {"ml": 3000, "mm": 300, "mm2": 1_000_000}  # no head is larger
_UNIT = r"(?i:ml|cc|[cm]m(?:\^?[23]|[²³])?)"
_SMALL_ML = 30  # in mm³ no structure is smaller
_THICKNESS_MM = (1.0, 5.0)
_PARCELS = "|".join(
    {name.rpartition("-")[0] for name in GROUPS["cortex"]} | {"cort", "frontal", "temporal", "parietal"}
)


def read_values(
    sheet: TimeSheet, labels: pd.DataFrame, keys: Sequence[str], unit: str, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """A row for each visit and measure in the columns `keys`, and the unit of each region that is no volume.

    `labels` has the `KEYS` of each row; without a region, the columns' names are the regions. `unit` is the user's.
    """
    freesurfer, parts, stated = _checked_freesurfer(sheet, unit), [], dict[str, str]()
    faults = [(0, fault) for fault in sheet.faults(sheet.timed_by)] if sheet.timed_by else []
    for n, key in enumerate(keys):
        (values, own), name = quantities(sheet, key), sheet.names[key]
        wordy = np.flatnonzero(values.isna() & (np.array(sheet.column(key), object) != ""))
        faults += [(row, f"{Cell(sheet, key, row)} {NO_NUMBER}") for row in wordy]
        values = values.mask(values == 0) if freesurfer else values  # it writes 0 for what it didn't find
        part = labels.assign(typed=values, key=n, row=labels.index, region=labels.get("region", name))
        parts.append(part[:0] if freesurfer and values.isna().all() else part)
        stated |= {each: own or _named_unit(name, each) for each in part["region"].dropna().unique()}
    rows = pd.concat(parts, ignore_index=True).astype({"region": "category"}).drop_duplicates([*KEYS, "typed"])
    sizes = rows.groupby("region", observed=True, sort=False)["typed"].median().dropna().to_dict()
    units = _settle_units(sheet.path, sizes, stated, unit, freesurfer, notes)
    factors = rows["region"].map({region: UNITS.get(each, ("", 1))[1] for region, each in units.items()})
    units = {region: UNITS.get(each, (_UNKNOWN,))[0] for region, each in units.items()}
    rows["volume_ml"], codes = rows["typed"] * factors.astype(float), list[str]()
    if (filled := rows[rows["typed"].notna()]).empty and not faults:
        raise InputError(f"{sheet.path} holds no volume. Add rows under its header.")
    for problem, marked in _mistakes(filled, units).items():
        for each in filled[marked][:999].itertuples():
            cell = Cell(sheet, keys[each.key], each.row)
            faults.append((each.row, f"{cell} {problem.format(f'{each.participant_id} {each.session_id}')}"))
            codes += [cell.text] * problem.startswith("is")
    refuse((text for _, text in sorted(faults, key=lambda each: each[0])), codes)
    rows = rows[rows["typed"].notna() | ~rows.duplicated(KEYS, keep=False)].dropna(subset=KEYS)
    names = {name: name if "region" in labels else re.sub(rf"[\s_]+[(\[]?{_UNIT}[)\]]?$", "", name) for name in stated}
    rows = rows.assign(region=rows["region"].map(names).astype("category"), line=np.array(sheet.lines)[rows["row"]])
    return rows[[*KEYS, "line", "volume_ml"]], {names[region]: each for region, each in units.items() if each != "ml"}


def _mistakes(rows: pd.DataFrame, units: Mapping[str, str]) -> dict[str, pd.Series]:
    """The `rows` that have each, by its words, which may name their visit. One of a value alone starts with "is"."""
    small, large = rows["typed"] <= 0, rows["volume_ml"] > rows["region"].map(units).map(_LARGEST).astype(float)
    stray = pd.Series(False, rows.index)
    for _, own in rows[~small & ~large].dropna(subset=KEYS).groupby(KEYS[2:], observed=True):
        stray[own.index] = stray_measures(own["typed"].to_numpy(), own["participant_id"].cat.codes.to_numpy())
    return {f"has no {key}. Fill it in.": rows[key].isna() for key in KEYS} | {
        "stands in one of two different rows for {}. Keep one.": rows.duplicated(KEYS, keep=False),
        "is not positive.": small,
        f"is too large for a head. If it is in mm³, convert it; if all are, give {FLAG} unit=mm3.": large,
        "is far from all others. If it is in another unit, convert it.": stray,
    }


def freesurfer_header(sheet: Sheet) -> str:
    """The name that FreeSurfer gives its tables' first column, if it is there."""
    return next((key for key in sheet.names if re.fullmatch(FREESURFER, key)), "")


def _checked_freesurfer(sheet: Sheet, unit: str) -> str:
    """Its tables look alike whatever they hold. Only their first cell and the intracranial volume tell."""
    if (header := freesurfer_header(sheet)) and not re.search(r"[:.](volume|thickness|area(_mm2)?)$", header):
        raise InputError(f"{sheet.path} has FreeSurfer's {header}. Make it with --meas volume, thickness or area.")
    for key in (key for key in sheet.names if header and re.fullmatch(INTRACRANIAL, key)):
        if (size := quantities(sheet, key)[0].max()) == 100 or (0 < size < 100_000 and not unit):
            raise InputError(f"{sheet.path} has an eTIV of {size:g}. Make it without FreeSurfer's --etiv and --scale.")
    return header


def _stated_unit(name: str) -> str:
    """The unit that a name gives; or an empty text."""
    words = re.split(r"[_.]", plain(name))
    if words[-1] in UNITS:
        return words[-1]
    if "thick" in words[-1] or {"thickness", "thickavg"} & set(words):
        return "mm"
    return "mm2" if re.fullmatch("(.*surf(ace)?)?area", words[-1]) or words[0] == "area" else ""


def quantities(sheet: Sheet, key: str) -> tuple[pd.Series, str]:
    """A column's numbers; and if cells end in a unit, as in ``1100.5 ml``, the one that all are then in."""
    cells = pd.Series(sheet.column(key), dtype=object)
    values = cells.map(sheet.values(key)).astype(float)
    parts = cells[(cells != "") & values.isna()].str.extract(rf"^(.*\d)\s*({_UNIT})$").dropna()
    units = parts[1].map(plain)
    if parts.empty or not units.isin(UNITS).all() or units.map(lambda each: UNITS[each][0]).nunique() > 1:
        return values, ""
    texts, unit = cells.mask(cells.index.isin(parts.index), parts[0]), units.mode()[0]
    values = texts.map(sheet.numbers({*texts})).astype(float)
    if units.nunique() == 1:
        return values, unit
    return values * units.map(lambda each: UNITS[each][1] / UNITS[unit][1]), unit  # a bare number is then unclear


def _named_unit(column: str, region: str) -> str:
    """A region that is named as a thickness or an area is one, also in a column named for volume."""
    own, of_column = _stated_unit(region), _stated_unit(column)
    return own if own and (not of_column or UNITS[own][0] != UNITS[of_column][0]) else of_column


def _settle_units(
    path: Path, sizes: Mapping[str, float], stated: Mapping[str, str], chosen: str, freesurfer: str, notes: list[str]
) -> dict[str, str]:
    """Each region's unit, given its usual size and any that is `stated`. What is assumed goes into the `notes`.

    The user's `chosen` unit replaces those of its own dimension. `freesurfer` is the first header of such a table.
    """
    units = {}
    for region in sizes:
        own = stated.get(region, "")
        if not own and freesurfer:  # its tables of thickness and area end with volumes
            own = _stated_unit(freesurfer) if not re.search("(?i)vol|etiv", region) else ""
            own = own or "mm3"
        units[region] = chosen if chosen and UNITS[chosen][0] == UNITS[own or chosen][0] else own
    unstated = {region: sizes[region] for region, unit in units.items() if not unit}
    cortical = {region: size for region, size in unstated.items() if re.search(f"(?i){_PARCELS}|thick", region)}
    if cortical and all(_THICKNESS_MM[0] < size < _THICKNESS_MM[1] for size in cortical.values()):
        units |= dict.fromkeys(cortical, "mm" if len(cortical) > 2 else _UNKNOWN)
        notes.append(
            f"{path.name} gives no unit for {', '.join([*cortical][:3])}, whose sizes are those of a thickness in mm. "
            "Percentages hold whatever it is. To say, give --measures-columns unit=mm, or ml."
        )
    if rest := [size for region, size in unstated.items() if not units[region]]:
        small, large = min(rest) < _SMALL_ML, max(rest) > _LARGEST["ml"]
        if small == large:
            raise InputError(
                f"{path} doesn't say in what unit its volumes are. Give --measures-columns unit=ml, or mm3."
            )
        units = {region: unit or ("mm3" if large else "ml") for region, unit in units.items()}
        notes.append(f"The volumes in {path.name} were taken to be in {'mm3' if large else 'ml'}, by their size.")
    return units
