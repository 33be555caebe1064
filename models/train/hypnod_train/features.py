"""Runs `hypnod features`, the only source of features, and caches what it gives."""

import functools
import hashlib
import os
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from hypnod_train import TrainingError
from hypnod_train.recordings import REPOSITORY, UNSCORED, Recording, read_stages
from hypnod_train.teacher import read_likeliest


@dataclass(frozen=True)
class Night:
    """A row of `features` for each epoch, indexed by its start, and that epoch's stage."""

    recording: Recording
    features: pd.DataFrame
    stages: np.ndarray


def hypnod() -> Path:
    """The program: `$HYPNOD_BIN`, else the checkout's newest build, else the installed one."""
    builds = [path for path in REPOSITORY.glob("target/*/hypnod") if path.is_file()]
    newest = max(builds, key=lambda path: path.stat().st_mtime, default=None)
    found = shutil.which(os.environ.get("HYPNOD_BIN") or newest or "hypnod")
    if not found:
        raise TrainingError("cannot find hypnod; run `cargo build --release` or set HYPNOD_BIN")
    return Path(found)


def run_features(files: Sequence[Path], feature_set: str = "classic") -> pd.DataFrame:
    """The features of one sleeper's files."""
    command = [hypnod(), "features", *files, "--set", feature_set, "--format", "binary"]
    done = subprocess.run(list(map(str, command)), capture_output=True, check=False)
    if done.returncode != 0:
        raise TrainingError(" ".join(done.stderr.decode(errors="replace").split()))
    header, _, body = done.stdout.partition(b"\n")
    names = header.decode().split(",")[1:]
    table = np.frombuffer(body, [("t_s", "<f8"), ("row", "<f4", (len(names),))])
    return pd.DataFrame(table["row"].copy(), np.round(table["t_s"]).astype(int), names)


@functools.cache
def _program_key() -> bytes:
    with hypnod().open("rb") as program:
        return hashlib.file_digest(program, "sha256").digest()


def cached_features(files: Sequence[Path], feature_set: str = "classic") -> pd.DataFrame:
    """As `run_features`, but computed once for each build of the program and content of files."""
    key = hashlib.sha256(_program_key() + feature_set.encode())
    for file in files:
        key.update(file.read_bytes())
    folder = Path(os.environ.get("HYPNOD_CACHE", REPOSITORY / "target" / "features"))
    path = folder / f"{key.hexdigest()[:32]}.npz"
    if path.exists():
        with np.load(path) as stored:
            return pd.DataFrame(stored["rows"], stored["t_s"], stored["names"].tolist())
    table = run_features(files, feature_set)
    folder.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}.npz")
    np.savez(draft, rows=table.to_numpy(), t_s=table.index, names=list(table.columns))
    draft.replace(path)
    return table


def load_night(recording: Recording, feature_set: str = "classic") -> Night:
    """A recording's features beside its scoring."""
    table = cached_features(list(recording.signals.values()), feature_set)
    if recording.scoring is None:
        return Night(recording, table, np.full(len(table), UNSCORED))
    read = read_likeliest if recording.is_model_labelled else read_stages
    stages = read(recording.scoring).reindex(table.index, fill_value=UNSCORED)
    return Night(recording, table, stages.to_numpy())


def load_nights(recordings: Sequence[Recording], feature_set: str = "classic") -> list[Night]:
    """Many nights, with progress on a terminal."""
    return [load_night(each, feature_set) for each in tqdm(recordings, "features", disable=None)]
