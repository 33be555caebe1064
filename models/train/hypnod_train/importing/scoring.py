"""Reads stages from EDF+ annotations and from the NSRR's and Compumedics' XML."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from hypnod_train import TrainingError
from hypnod_train.importing.signals import open_edf
from hypnod_train.recordings import EPOCH_S

DAY_S = 86_400
#: Rechtschaffen and Kales' stage 4 is part of N3. The numbers are also the XML's codes.
STAGE_NAMES = {
    "W": ("w", "wake", "0"),
    "N1": ("n1", "1"),
    "N2": ("n2", "2"),
    "N3": ("n3", "3", "n4", "4"),
    "R": ("r", "rem", "5"),
}
STAGE_OF = {name: stage for stage, names in STAGE_NAMES.items() for name in names}


@dataclass(frozen=True)
class Span:
    """A stage, in seconds from the start of the recording."""

    start_s: float
    length_s: float
    stage: str


def has_signals(path: Path) -> bool:
    """Tells a recording from a file that holds only scoring."""
    return path.suffix.lower() == ".edf" and len(open_edf(path).signals) > 0


def read_scoring(path: Path, recording: Path) -> list[Span]:
    try:
        spans = _from_xml(path) if path.suffix.lower() == ".xml" else _from_edf(path, recording)
    except (ValueError, ElementTree.ParseError) as error:
        raise TrainingError(
            f"cannot read the scoring in {path} ({error}); export it again"
        ) from error
    if not spans:
        raise TrainingError(f"{path} has no sleep stages; give the night's scoring file too")
    return spans


def _from_edf(path: Path, recording: Path) -> list[Span]:
    offset_s = 0.0
    if path != recording:
        # By the time of day alone: the dates of shared recordings are often made up.
        later_s = _start_s(path) - _start_s(recording)
        offset_s = (later_s + DAY_S / 2) % DAY_S - DAY_S / 2
    spans = []
    for onset, duration, text in open_edf(path).annotations:
        name, had_prefix = re.subn(r"^(sleep[ _])?stage[ _-]*", "", text.strip().lower())
        # A bare digit is more often an event marker than a stage.
        if name in STAGE_OF and (had_prefix or not name.isdigit()):
            spans.append(Span(onset + offset_s, duration or EPOCH_S, STAGE_OF[name]))
    return spans


def _start_s(path: Path) -> float:
    start = open_edf(path).starttime
    return float(start.hour * 3600 + start.minute * 60 + start.second + start.microsecond / 1e6)


def _from_xml(path: Path) -> list[Span]:
    root = ElementTree.parse(path).getroot()
    coded = []
    for event in root.iter("ScoredEvent"):
        if event.findtext("EventType", "").startswith("Stages"):
            start_s, length_s = (float(event.findtext(tag, "")) for tag in ("Start", "Duration"))
            coded.append((start_s, length_s, event.findtext("EventConcept", "").split("|")[-1]))
    length_s = float(root.findtext("EpochLength", str(EPOCH_S)))
    for number, epoch in enumerate(root.iter("SleepStage")):
        coded.append((number * length_s, length_s, (epoch.text or "").strip()))
    return [
        Span(start, length, STAGE_OF[code]) for start, length, code in coded if code in STAGE_OF
    ]


def to_epochs(spans: Sequence[Span]) -> tuple[float, np.ndarray]:
    """The start of the first scored epoch, and the stage at the middle of each from there on."""
    first_s = min(span.start_s for span in spans)
    last_s = max(span.start_s + span.length_s for span in spans)
    middles = np.arange(first_s + EPOCH_S / 2, last_s, EPOCH_S)
    stages = np.full(len(middles), "?", object)
    for span in spans:
        first, end = np.searchsorted(middles, [span.start_s, span.start_s + span.length_s])
        stages[first:end] = span.stage
    return first_s, stages
