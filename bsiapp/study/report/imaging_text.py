"""The methods text of the participant level: what was done to one person's scans."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from bsiapp.common import papers
from bsiapp.common.labels import BSI_REGIONS, DOUBLE_WINDOW, GROUPS, region_words
from bsiapp.common.methods import METHODS, has_intervals, preference
from bsiapp.common.settings import Settings
from bsiapp.record.layout import ALONE
from bsiapp.record.model import Record
from bsiapp.version import __version__

from ..results.view import Results
from .prose import Sentence, in_a_list, of_participants

_REGIONS = {
    "brain": "the whole brain",
    "ventricles": "the lateral ventricles",
    "hippocampus": "the hippocampi",
    "subcortical": "the subcortical nuclei",
    "cortex": "the cortical parcels",
    "lobes": "the cortex of each lobe",
    "tissue": "the tissue compartments",
    "labels": "every label of the study's own segmentations",
}
_OWN_ANATOMY = ("seg-cross", "seg-long", "thickness")

Metrics = Mapping[str, Any]


def participant_text(record: Record, dated_visits: int | None) -> list[Sentence]:
    """From the settings, and the quality metrics, which say what these scans needed or allowed.

    Without a number of `dated_visits`, it says nothing of the participant's own summary.
    """
    if not record.version:
        return [_opening("of an unknown version")]
    settings, metrics, sentences = record.settings, record.metrics, [_opening(record.version), *_each_scan()]
    if len(record.main.sessions) < 2:
        why = "There was one visit" if len(record.runs) == 1 else "No two visits passed these checks"
        return [*sentences, *_alone(record), Sentence("scans", f"{why}, so no change was measured")]
    sentences += [*_alignment(settings, metrics), *_regions(settings, metrics), *_measures(settings)]
    sentences += [*_summary(settings, dated_visits), *_alone(record)] if dated_visits is not None else ()
    return [*sentences, *_tests(record)]


def study_text(results: Sequence[Results], summary: bool) -> list[Sentence]:
    """Of these participants, and if asked of how each one's `summary` was made."""
    measured = [each for each in results if each.measured[1:]]
    sentences = of_participants(
        [
            participant_text(each.record, sum(bool(visit.time) for visit in each.visits) if summary else None)
            for each in measured or results
        ]
    )
    if measured and (failed := len(results) - len(measured)):
        text = f"No change was measured in {failed} more of the participants, as they had no two visits"
        sentences.append(Sentence("failures", f"{text} that passed the checks of the scans"))
    if any(each.record.version != __version__ for each in results):
        doubt = f"This account is that of version {__version__}, so check it against the other versions' own reports"
        sentences.append(Sentence("versions", doubt))
    return sentences


def _opening(version: str) -> Sentence:
    return Sentence("scans", f"T1-weighted scans were processed with bsiapp {version}")


def _each_scan() -> Iterator[Sentence]:
    say = partial(Sentence, "scans")
    yield say(
        "In each scan, the intracranial space was masked with deepbet, and the bias field was corrected with N4",
        (papers.FISCH_2024, papers.TUSTISON_2010),
    )
    yield say("Its orientation and contrast were checked against the ICBM 152 template", (papers.FONOV_2011,))
    yield say(
        "Automatic checks left out scans of another head, with lost slices, with heavy clipping, or with a contrast "
        "agent that the other visits lacked; movement gave only a warning, unless the visit had a better scan"
    )


def _alone(record: Record) -> Iterator[Sentence]:
    if ALONE in record.tables:
        yield Sentence(
            "volumes",
            "Each visit's volumes were measured in its own scans, and corrected for head size by the determinant of "
            "an affine registration to the ICBM 152 template",
        )


def _alignment(settings: Settings, metrics: Metrics) -> Iterator[Sentence]:
    say = partial(Sentence, "scans")
    target, paper = (
        ("their iterated voxel-wise median", papers.REUTER_2012)
        if settings.registration == "median"
        else ("the mean of all pairwise transforms", papers.LEUNG_2012)
    )
    yield say(f"A participant's visits were registered to {target}, so that no visit was the reference", (paper,))
    if metrics.get("Dof", settings.dof) == 6:
        yield say("The registration was rigid, with 6 parameters, so any drift of the scanner's scale remained")
    else:
        yield say("The registration had 12 parameters, and took its scale from the inner skull and not from the brain")
        if settings.growing:
            yield say("The skull may grow at this age, so that scale was put back into the volumes")
    yield say("Each scan was resampled once, to 1 mm, with a windowed sinc")
    if settings.gradient_coefficients:
        unwarped = "Gradient distortion that the scanner had left was removed within that resampling"
        yield say(unwarped, (papers.JOVICICH_2006,))
    if any(len(runs) > 1 for runs in metrics.get("Runs", {}).values()):
        yield say("Repeated scans of one visit were averaged")
    yield say(
        "The within-subject template was the median of the visits, after differential bias correction",
        (papers.LEUNG_2012,),
    )
    if any(visit.get("Stripped") for visit in metrics.get("Visits", {}).values()):
        yield say("Scans had been skull-stripped beforehand, so only what all visits showed was measured")
    elif metrics.get("CutRegions"):
        yield say("A field of view cut the brain, so only what all visits covered was measured")
    if "LesionMl" in metrics:
        yield say("The lesions of any visit were filled as white matter at all visits")
    if "FocalChange" in metrics:
        yield say("A focal change that was unlike atrophy was left out at all visits")


def _regions(settings: Settings, metrics: Metrics) -> Iterator[Sentence]:
    say = partial(Sentence, "regions")
    yield say(f"The regions were {in_a_list(_REGIONS.get(name, name) for name in settings.regions)}")
    atlas = (papers.DESIKAN_2006, papers.FONOV_2011, papers.MARKELLO_2021)
    if own := metrics.get("Segmentations"):
        yield say(f"Regions came from {in_a_list(own['Tools'])}")
        if own["FromAtlas"]:
            placed = in_a_list(map(region_words, own["FromAtlas"]))
            yield say(f"What those don't label was placed with an atlas: {placed}", atlas)
    elif settings.segmentations:
        yield say("Regions came from the study's own segmentations")
    elif set(settings.regions) != {"brain"}:
        source, cited = (
            ("the study's own atlases", ())
            if settings.atlas_library
            else ("the Desikan-Killiany atlas of the ICBM 152 template", atlas)
        )
        yield say(f"Structures were found on the template by registering {source}, and refined by intensity", cited)
    if settings.atlas_library and {"cortex", "lobes", "tissue"} & {*settings.regions}:
        yield say("Lobes, tissues and any parcels that those atlases lack came from the Desikan-Killiany atlas", atlas)
    if settings.segmentations and (apart := [name for name in _OWN_ANATOMY if name in settings.methods]):
        yield say(f"For {in_a_list(apart)}, the anatomy was found with the Desikan-Killiany atlas instead", atlas)


def _measures(settings: Settings) -> Iterator[Sentence]:
    ran = (METHODS[name] for name in sorted(settings.methods, key=preference) if name in METHODS)
    ran = (each for each in ran if settings.regions_of(each.name) or (settings.every_label and not each.regions))
    paired, windowed = [], []
    for number, method in enumerate(ran):
        topic = "other measures" if number else "measure"
        yield Sentence(topic, f"Change was {'also ' * bool(number)}measured by {method.description}", method.citations)
        if not method.own_regions and 0 < len(own := settings.regions_of(method.name)) < len(settings.region_names):
            yield Sentence(topic, f"For {method.name}, the regions were only {_in_words(own)}")
        yield from (Sentence(topic, text) for text in method.details)
        windowed += [method.name] * (method.regions == BSI_REGIONS)
        paired += [method.name] * (method.follows_pairwise and settings.pairwise)
    if windowed and {*DOUBLE_WINDOW} & {*settings.region_names}:
        text = "In hippocampi and caudates, a second intensity window caught the shift of the border with white matter"
        yield Sentence("other measures", f"{text}, for {in_a_list(windowed)}", (papers.HOBBS_2009, papers.LEUNG_2010A))
    if paired:
        yield Sentence("other measures", f"For {in_a_list(paired)}, every pair of visits was registered directly")


def _in_words(regions: Sequence[str]) -> str:
    """Whole groups of them by the group's name."""
    whole = [group for group, names in GROUPS.items() if {*names} <= {*regions}]
    rest = (name for name in regions if not any(name in GROUPS[group] for group in whole))
    return in_a_list([*map(_REGIONS.__getitem__, whole), *(f"the {region_words(name)}" for name in rest)])


def _summary(settings: Settings, dated_visits: int) -> Iterator[Sentence]:
    say, intervals = partial(Sentence, "rate"), any(map(has_intervals, settings.methods))
    if dated_visits > 1:
        yield say(
            "Over a follow-up of at least 30 days, a participant's yearly rate was the slope of a line through all "
            "dated visits, as a percentage of the line's first volume"
        )
    if intervals and dated_visits > 2:
        yield say(
            "Each visit was weighted by its precision, and any further scatter about the line widened the interval",
            (papers.PAULE_1982, papers.HARTUNG_2001),
        )
    if intervals:
        yield say(
            "A wider bound added the published variation of a brain from day to day",
            (papers.MACLAREN_2014, papers.OPFER_2018B),
        )


def _tests(record: Record) -> Iterator[Sentence]:
    say = partial(Sentence, "rate")
    if record.settings.bias_tests:
        yield say("To test for bias, the visits were measured again in reverse order", (papers.LEUNG_2012,))
    if record.recovery:
        yield say(
            "To test sensitivity, a known change was simulated in a copy of one scan, by deformation and by darkening "
            "of the borders, and the share of it that each method read was recorded"
        )
