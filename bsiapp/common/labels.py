"""The named structures. Their numbers are FreeSurfer's, so that its label images and colour table fit."""

import re
from collections.abc import Collection, Mapping

import numpy as np

_SUBCORTICAL = {
    "hippocampus": (17, 53),
    "amygdala": (18, 54),
    "caudate": (11, 50),
    "putamen": (12, 51),
    "pallidum": (13, 52),
    "thalamus": (10, 49),
}
_PARCELS = """bankssts caudalanteriorcingulate caudalmiddlefrontal - cuneus entorhinal fusiform inferiorparietal
    inferiortemporal isthmuscingulate lateraloccipital lateralorbitofrontal lingual medialorbitofrontal middletemporal
    parahippocampal paracentral parsopercularis parsorbitalis parstriangularis pericalcarine postcentral
    posteriorcingulate precentral precuneus rostralanteriorcingulate rostralmiddlefrontal superiorfrontal
    superiorparietal superiortemporal supramarginal frontalpole temporalpole transversetemporal insula"""
_CORTICAL = {name: (1000 + n, 2000 + n) for n, name in enumerate(_PARCELS.split(), 1) if name != "-"}
_PAIRS = _SUBCORTICAL | _CORTICAL

VENTRICLES = 4  # both lateral ventricles and their temporal horns are one region
LABELS = {"ventricles": VENTRICLES} | {
    f"{name}-{side}": number for name, pair in _PAIRS.items() for side, number in zip("LR", pair, strict=True)
}
WHITE_MATTER = {"white-L": 2, "white-R": 41}
SURROUNDINGS = WHITE_MATTER | {"cerebellum": 8, "brainstem": 16}
MIRRORED = {a: b for pair in (*_PAIRS.values(), (2, 41)) for a, b in (pair, pair[::-1])}

# As FreeSurfer's strict lobes. The cingulate and the insula belong to none.
_LOBES = {
    "frontal": (3, 12, 14, 17, 18, 19, 20, 24, 27, 28, 32),
    "parietal": (8, 22, 25, 29, 31),
    "temporal": (1, 6, 7, 9, 15, 16, 30, 33, 34),
    "occipital": (5, 11, 13, 21),
}
LOBES = {
    f"{lobe}-{side}": [f"{_PARCELS.split()[n - 1]}-{side}" for n in parcels]
    for lobe, parcels in _LOBES.items()
    for side in "LR"
}
DEEP_GREY = [f"{name}-{side}" for name in ("thalamus", "caudate", "putamen", "pallidum") for side in "LR"]

GROUPS = {
    "brain": ["brain"],
    "ventricles": ["ventricles"],
    "hippocampus": ["hippocampus-L", "hippocampus-R"],
    "subcortical": [f"{name}-{side}" for name in _SUBCORTICAL if name != "hippocampus" for side in "LR"],
    "cortex": [f"{name}-{side}" for name in _CORTICAL for side in "LR"],
    "lobes": list(LOBES),
    "tissue": ["cortical-grey", "deep-grey", "white-matter", "cerebellum"],
}
COMPARTMENTS = (*GROUPS["lobes"], *GROUPS["tissue"])
NORMALISED = ("brain", "ventricles", *GROUPS["tissue"])  # each scan's own volume of these is corrected for head size
NAMED = {name for names in GROUPS.values() for name in names}  # any other region is one of the user's labels
NUCLEI = (*GROUPS["hippocampus"], *GROUPS["subcortical"])
SEGMENTED = ("brain", *LABELS)
THICKNESS_REGIONS = ("cortex-L", "cortex-R", *GROUPS["cortex"])
DOUBLE_WINDOW = ("hippocampus-L", "hippocampus-R", "caudate-L", "caudate-R")
BSI_REGIONS = ("brain", "ventricles", *DOUBLE_WINDOW)

LESIONS = "lesions"  # the region of the volume in the user's masks
_REGION_WORDS = {
    "cortical-grey": "cortical grey matter",
    "deep-grey": "deep grey matter",
    "white-matter": "white matter",
    LESIONS: "volume of lesions",
}
_SIDE_WORDS = {"L": "left", "R": "right"}
_SIDES = {"l": "L", "lh": "L", "left": "L", "r": "R", "rh": "R", "right": "R"}
# The gyri of Neuromorphometrics' BrainCOLOR protocol that lie mostly in one parcel.
_GYRI = """cuneus Cun; entorhinal Ent; frontalpole FRP; fusiform FuG OFuG; inferiorparietal AnG; inferiortemporal ITG;
    insula AIns PIns; lateraloccipital IOG MOG OCP; lateralorbitofrontal AOrG LOrG MOrG POrG; lingual LiG;
    medialorbitofrontal GRe MFC SCA; middletemporal MTG; paracentral MPoG MPrG; parahippocampal PHG;
    parsopercularis OpIFG FO; parsorbitalis OrIFG; parstriangularis TrIFG; pericalcarine Calc; postcentral PoG;
    precentral PrG; precuneus PCu; superiorfrontal SFG MSFG SMC; superiorparietal SPL SOG; superiortemporal STG PP PT;
    supramarginal SMG PO; temporalpole TMP; transversetemporal TTG"""
_BRAINCOLOR = {gyrus: parcel for parcel, *gyri in map(str.split, _GYRI.split(";")) for gyrus in gyri}
_VENTRICLE_NAMES = r"(lateral)?ventricles?|inf(erior)?lat(eral)?vent(ricle)?|temporalhorn"


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())


def sides_named(text: str) -> set[str]:
    return {_SIDES[word] for word in _words(text) if word in _SIDES}


def region_named(text: str) -> str | None:
    """Our name for a label such as ``Left-Hippocampus``, ``hippocampusL`` or ``ctx-rh-entorhinal``, if we have one."""
    words, sides = _words(text), sides_named(text)
    name = "".join(word for word in words if word not in (*_SIDES, "ctx", "proper"))
    if re.fullmatch(_VENTRICLE_NAMES, name):
        return "ventricles"
    if name == "brain" and not sides:
        return name
    if match := re.match(r"(?:Left|Right) (\w+) +[a-z]", text):
        name = _BRAINCOLOR.get(match[1], name)
    return f"{name}-{sides.pop()}" if name in _PAIRS and len(sides) == 1 else None


def region_words(region: str) -> str:
    """As a sentence has it."""
    name, _, side = region.rpartition("-")
    name += " cortex" * (region in LOBES)
    if f"{region}-L" in NAMED:
        return f"{region}{' cortex' * (f'{region}-L' in LOBES)} (both sides)"
    return f"{_SIDE_WORDS[side]} {name}" if name and side in _SIDE_WORDS else _REGION_WORDS.get(region, region)


def without_side(region: str) -> str:
    return re.sub("-[LR]$", "", region)


def both_sides(regions: Collection[str]) -> dict[str, tuple[str, str]]:
    """The pairs among the `regions`, by the name of their sum, unless a region has that name already."""
    pairs = {without_side(name): (name, f"{name[:-1]}R") for name in regions if name.endswith("-L")}
    return {name: pair for name, pair in pairs.items() if pair[1] in regions and name not in regions}


def is_fluid(region: str) -> bool:
    """Whether a region, ours or a user's label, is CSF, and so grows as tissue is lost."""
    return bool(re.search(r"(?i)ventricle|lat.?vent|temporal.?horn|csf|fluid|hippocampal.fissure", region))


def is_cortex(region: str) -> bool:
    """Whether a region, ours or a user's label, is part of the cerebral cortex."""
    named = region in (*LOBES, "cortical-grey") or region_named(region) in GROUPS["cortex"]
    return named or bool(re.search(r"(?i)^ctx[-_]|^(?!.*(cerebell|dentate)).*(cortex|gyrus)", region))


def is_folded(region: str) -> bool:
    """Whether a region is cortex, of the cerebrum or the cerebellum, and so borders on narrow sulci."""
    return is_cortex(region) or bool(re.search(r"(?i)cerebell(?!.*white)|^Cbm_", region))


def relabel(labels: np.ndarray, numbers: Mapping[int, int], keep: bool = False) -> np.ndarray:
    """`labels` as int16 with new `numbers`. The others become 0, or with `keep` stay."""
    present = np.unique(labels)
    table = np.array([numbers.get(int(old), old if keep else 0) for old in present], np.int16)
    return table[np.searchsorted(present, labels)]
