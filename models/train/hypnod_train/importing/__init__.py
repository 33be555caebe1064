"""Turns EDF recordings and their scoring into the labelled layout."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from hypnod_train import TrainingError
from hypnod_train.importing.scoring import Span, has_signals, read_scoring, to_epochs
from hypnod_train.importing.signals import Channels, read_signals
from hypnod_train.recordings import EPOCH_S

__all__ = ["Channels", "import_all"]

SUFFIXES = (".edf", ".xml")


def _night_id(path: Path) -> str:
    """The name without what the public cohorts add to tell a recording from its scoring."""
    role = r"[-_. ](nsrr|profusion|psg|hypnogram|sleepscoring|scoring|edf)$"
    name = re.sub(role, "", path.stem, flags=re.IGNORECASE)
    # Sleep-EDF ends the recording's name in 0 and the scoring's in the scorer's letter.
    return re.sub(r"^(S[CT]\d{4}[A-Z])\w$", r"\1", name)


def _find_files(paths: Sequence[Path]) -> list[Path]:
    files: list[Path] = []
    for path in paths:
        if not path.exists():
            raise TrainingError(f"{path} does not exist; give EDF and XML files, or their folder")
        found = sorted(path.rglob("*")) if path.is_dir() else [path]
        files += [file for file in found if file.suffix.lower() in SUFFIXES]
    return list(dict.fromkeys(files))


def _write_night(recording: Path, spans: Sequence[Span], out: Path, channels: Channels) -> None:
    first_s, stages = to_epochs(spans)
    tables = read_signals(recording, channels)
    for table in tables.values():
        table["t_s"] -= first_s
    length_s = len(stages) * EPOCH_S
    scored = {kind: t[t.t_s.between(0, length_s, "left")] for kind, t in tables.items()}
    if all(table.empty for table in scored.values()):
        raise TrainingError(f"{recording} has no signal while it is scored; check the pairing")
    out.mkdir(parents=True, exist_ok=True)
    name = _night_id(recording)
    for kind, table in scored.items():
        if not table.empty:
            table.round({"t_s": 4}).to_csv(out / f"{name}.{kind}.csv.gz", index=False)
    starts = np.arange(len(stages)) * EPOCH_S
    pd.DataFrame({"t_s": starts, "stage": stages}).to_csv(out / f"{name}.stages.csv", index=False)


def import_all(paths: Sequence[Path], out: Path, channels: Channels) -> None:
    """Imports every night that it can, and fails at the end if any was left out."""
    recordings: list[Path] = []
    scorings: list[Path] = []
    faults = []
    for file in _find_files(paths):
        try:
            (recordings if has_signals(file) else scorings).append(file)
        except TrainingError as error:
            faults.append(error)
    names = [_night_id(recording) for recording in recordings]
    for recording, name in zip(tqdm(recordings, "nights", disable=None), names, strict=True):
        own = [scoring for scoring in scorings if _night_id(scoring) == name]
        sole = scorings if len(recordings) == len(scorings) == 1 else []
        try:
            if names.count(name) > 1:
                raise TrainingError(f"{recording} shares the id {name} with another; rename it")
            spans = read_scoring((own or sole or [recording])[0], recording)
            _write_night(recording, spans, out, channels)
        except TrainingError as error:
            faults.append(error)
    if len(faults) == 1 and len(recordings) <= 1:
        raise faults[0]
    for fault in faults:
        print(f"skipped: {fault}", file=sys.stderr)
    if faults:
        raise TrainingError(f"{len(faults)} files were skipped; the other nights are in {out}")
    if not recordings:
        raise TrainingError("found no EDF file with signals; give the recordings too")
    print(f"wrote {len(recordings)} night(s) to {out}", file=sys.stderr)
