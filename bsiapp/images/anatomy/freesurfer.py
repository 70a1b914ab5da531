"""What FreeSurfer's colour table calls the numbers that it, and the tools that follow it, write."""

from bsiapp.common.labels import GROUPS, LABELS

_SIDED = """2 41 Cerebral-White-Matter; 3 42 Cerebral-Cortex; 4 43 Lateral-Ventricle; 5 44 Inf-Lat-Vent;
    7 46 Cerebellum-White-Matter; 8 47 Cerebellum-Cortex; 10 49 Thalamus; 11 50 Caudate; 12 51 Putamen; 13 52 Pallidum;
    17 53 Hippocampus; 18 54 Amygdala; 25 57 Lesion; 26 58 Accumbens-area; 28 60 VentralDC; 29 61 undetermined;
    30 62 vessel; 31 63 choroid-plexus; 78 79 WM-hypointensities; 81 82 non-WM-hypointensities;
    1 40 Cerebral-Exterior; 6 45 Cerebellum-Exterior; 27 59 Substancia-Nigra; 5001 5002 UnsegmentedWhiteMatter"""
_ALONE = """14 3rd-Ventricle; 15 4th-Ventricle; 16 Brain-Stem; 24 CSF; 72 5th-Ventricle; 77 WM-hypointensities;
    80 non-WM-hypointensities; 85 Optic-Chiasm; 99 Lesion; 130 Air; 165 Skull; 173 Midbrain; 174 Pons; 175 Medulla;
    178 SCP; 251 CC_Posterior; 252 CC_Mid_Posterior; 253 CC_Central; 254 CC_Mid_Anterior; 255 CC_Anterior;
    257 CSF-ExtraCerebral; 258 Head-ExtraCerebral; 259 Eye-Fluid; 1000 ctx-lh-unknown; 2000 ctx-rh-unknown;
    1004 ctx-lh-corpuscallosum; 2004 ctx-rh-corpuscallosum; 3000 wm-lh-unknown; 4000 wm-rh-unknown;
    606 Cbm_Vermis_VI; 624 Cbm_Vermis_IX; 627 Cbm_Vermis_X; 630 Cbm_Vermis_VII; 631 Cbm_Vermis_VIII"""
# These have the same numbers on both sides, which are in separate files.
_HIPPOCAMPUS = """203 parasubiculum; 204 presubiculum; 205 subiculum; 206 CA1; 207 CA2; 208 CA3; 209 CA4; 210 GC-ML-DG;
    211 HATA; 212 fimbria; 214 molecular_layer_HP; 215 hippocampal-fissure; 226 Hippocampal_tail; 231 HP_body;
    232 HP_head"""
_HEAD_AND_BODY = ("presubiculum", "subiculum", "CA1", "CA3", "CA4", "GC-ML-DG", "molecular_layer_HP")
_AMYGDALA = """7001 Lateral-nucleus; 7003 Basal-nucleus; 7005 Central-nucleus; 7006 Medial-nucleus;
    7007 Cortical-nucleus; 7008 Accessory-Basal-nucleus; 7009 Corticoamygdaloid-transitio;
    7010 Anterior-amygdaloid-area-AAA; 7015 Paralaminar-nucleus"""
_THALAMUS = """3 AV; 4 CeM; 5 CL; 6 CM; 8 LD; 9 LGN; 10 LP; 11 L-Sg; 12 MDl; 13 MDm; 15 MGN; 16 MV(Re); 17 Pc; 18 Pf;
    19 Pt; 20 PuA; 21 PuI; 22 PuL; 23 PuM; 25 R; 26 VA; 27 VAmc; 28 VLa; 29 VLp; 30 VM; 33 VPL; 34 PaV; 35 PuMm;
    36 PuMl"""
_LOBULES = """601 602 I_IV; 603 604 V; 605 607 VI; 608 610 CrusI; 611 613 CrusII; 614 616 VIIb; 617 619 VIIIa;
    620 622 VIIIb; 623 625 IX; 626 628 X"""
_SIDES = ("Left", "Right")


def _entries(text: str) -> list[tuple[list[int], str]]:
    return [([*map(int, numbers)], name) for *numbers, name in map(str.split, text.split(";"))]


def _names() -> dict[int, str]:
    names = {number: name for text in (_ALONE, _HIPPOCAMPUS, _AMYGDALA) for (number,), name in _entries(text)}
    for text, form in ((_SIDED, "{}-{}"), (_LOBULES, "Cbm_{}_{}")):
        for numbers, name in _entries(text):
            names |= {number: form.format(side, name) for number, side in zip(numbers, _SIDES, strict=True)}
    for (number,), name in _entries(_THALAMUS):
        names |= {8100 + number: f"Left-{name}", 8200 + number: f"Right-{name}"}
    for n, name in enumerate(_HEAD_AND_BODY):
        names |= {233 + 2 * n: f"{name}-head", 234 + 2 * n: f"{name}-body"}
    for parcel in GROUPS["cortex"]:
        name = f"{parcel[-1].lower()}h-{parcel[:-2]}"
        names |= {LABELS[parcel]: f"ctx-{name}", LABELS[parcel] + 2000: f"wm-{name}"}
    return names


NAMES = _names()
DESTRIEUX = range(11100, 14176)  # FreeSurfer's too, though not named here
OUTSIDE_THE_BRAIN = (130, 165, 257, 258, 259)
NOT_IN_DKT = [f"{parcel}-{side}" for parcel in ("bankssts", "frontalpole", "temporalpole") for side in "LR"]
