"""Writes a model's folder: its graphs and its manifest."""

import gzip
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hypnod_train import TrainingError
from hypnod_train.graphs import Runner
from hypnod_train.recordings import CREDITS, Recording

FORMAT = 1
#: As in hypnod, which refuses a model that misses its known answer by more.
TOLERANCE = 1e-3
#: Unpacking a graph takes as long as loading it, so only large ones are packed.
MAX_UNPACKED_BYTES = 500_000


@dataclass(frozen=True)
class Graph:
    """An ONNX file, the columns of its first input, and a known answer.

    `answer` is what the trainer's own code gave for `question`, not the graph, so that loading
    the model proves the export.
    """

    onnx: bytes
    features: Sequence[str]
    question: Sequence[np.ndarray]
    answer: np.ndarray


def trained_on(recordings: Iterable[Recording]) -> list[dict[str, object]]:
    """The manifest's account of the training data."""
    sets: dict[tuple[bool, str], set[str]] = {}
    for recording in recordings:
        sets.setdefault((recording.is_model_labelled, recording.data_set), set()).add(recording.id)
    return [
        {"name": name, "credit": CREDITS.get(name, "your own"), "recordings": sorted(ids)}
        | ({"model_labelled": True} if model_labelled else {})
        for (model_labelled, name), ids in sorted(sets.items())
    ]


def write_model(folder: Path, manifest: Mapping[str, object], graphs: Mapping[str, Graph]) -> None:
    """`manifest` has every key of `manifest.json` but `format` and `graphs`."""
    for key, graph in graphs.items():
        got = Runner(graph.onnx)(*graph.question)[0]
        if not np.allclose(got, graph.answer, rtol=0, atol=TOLERANCE / 2):
            raise TrainingError(f"the exported `{key}` graph disagrees with its trainer")
    folder.mkdir(parents=True, exist_ok=True)
    entries = {}
    for key, graph in graphs.items():
        is_packed = len(graph.onnx) > MAX_UNPACKED_BYTES
        file = f"{key}.onnx.gz" if is_packed else f"{key}.onnx"
        (folder / file).write_bytes(gzip.compress(graph.onnx, mtime=0) if is_packed else graph.onnx)
        inputs = [{"shape": each.shape, "values": _flat(each)} for each in graph.question]
        known = {"inputs": inputs, "output": _flat(graph.answer)}
        entries[key] = {"file": file, "features": list(graph.features), "known_answer": known}
    whole = {"format": FORMAT, **manifest, "graphs": entries}
    lines = [f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in whole.items()]
    (folder / "manifest.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _flat(array: np.ndarray) -> list[float | None]:
    """The shortest decimals that read back as the same float32; `None` where missing."""
    values = np.asarray(array, np.float32).ravel()
    return [None if np.isnan(value) else float(str(value)) for value in values]
