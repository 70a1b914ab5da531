"""The unit of each region in another tool's table: by the user's word, its cells, its name, or else its size."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bsiapp.common.errors import InputError
from bsiapp.common.labels import GROUPS

from .sheet import Sheet, plain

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
UNKNOWN = "unknown"
LARGEST = {"ml": 3000, "mm": 300, "mm2": 1_000_000}  # no head is larger
_UNIT = r"(?i:ml|cc|[cm]m(?:\^?[23]|[²³])?)"
_SMALL_ML = 30  # in mm³ no structure is smaller
_THICKNESS_MM = (1.0, 5.0)
_PARCELS = "|".join(
    {name.rpartition("-")[0] for name in GROUPS["cortex"]} | {"cort", "frontal", "temporal", "parietal"}
)


def region_of(name: str) -> str:
    """A column's name without its unit."""
    return re.sub(rf"[\s_]+[(\[]?{_UNIT}[)\]]?$", "", name)


def stated_unit(name: str) -> str:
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


def named_unit(column: str, region: str) -> str:
    """A region that is named as a thickness or an area is one, also in a column named for volume."""
    own, of_column = stated_unit(region), stated_unit(column)
    return own if own and (not of_column or UNITS[own][0] != UNITS[of_column][0]) else of_column


def settle_units(
    path: Path, sizes: Mapping[str, float], stated: Mapping[str, str], chosen: str, freesurfer: str
) -> tuple[dict[str, str], list[str]]:
    """Each region's unit, given its usual size and any that is `stated`; and notes on what was assumed.

    The user's `chosen` unit replaces those of its own dimension. `freesurfer` is the first header of such a table.
    """
    units = {}
    for region in sizes:
        own = stated.get(region, "")
        if not own and freesurfer:  # its tables of thickness and area end with volumes
            own = stated_unit(freesurfer) if not re.search("(?i)vol|etiv", region) else ""
            own = own or "mm3"
        units[region] = chosen if chosen and UNITS[chosen][0] == UNITS[own or chosen][0] else own
    notes, unstated = [], {region: sizes[region] for region, unit in units.items() if not unit}
    cortical = {region: size for region, size in unstated.items() if re.search(f"(?i){_PARCELS}|thick", region)}
    if cortical and all(_THICKNESS_MM[0] < size < _THICKNESS_MM[1] for size in cortical.values()):
        units |= dict.fromkeys(cortical, "mm" if len(cortical) > 2 else UNKNOWN)
        notes.append(
            f"{path.name} gives no unit for {', '.join([*cortical][:3])}, whose sizes are those of a thickness in mm. "
            "Percentages hold whatever it is. To say, give --measures-columns unit=mm, or ml."
        )
    if rest := [size for region, size in unstated.items() if not units[region]]:
        small, large = min(rest) < _SMALL_ML, max(rest) > LARGEST["ml"]
        if small == large:
            raise InputError(
                f"{path} doesn't say in what unit its volumes are. Give --measures-columns unit=ml, or mm3."
            )
        units = {region: unit or ("mm3" if large else "ml") for region, unit in units.items()}
        notes.append(f"The volumes in {path.name} were taken to be in {'mm3' if large else 'ml'}, by their size.")
    return units, notes
