"""Z-scores within one night, as the trainers apply them and as a graph does."""

import numpy as np
from onnx import TensorProto

from hypnod_train.graphs import Builder

#: Beyond this many standard deviations, a value says no more.
LIMIT = 4.0
#: A spread below this share of the mean, or below the second figure, is rounding.
RELATIVE_FLOOR = 1e-3
FLOOR = 1e-6


def to_night(rows: np.ndarray) -> np.ndarray:
    """A missing value becomes the night's mean, which is 0."""
    missing = np.isnan(rows)
    count = np.maximum((~missing).sum(0), 1)
    mean = (np.where(missing, 0, rows).sum(0, dtype=np.float64) / count).astype(np.float32)
    offsets = np.where(missing, 0, rows - mean)
    spread = np.sqrt((np.square(offsets).sum(0, dtype=np.float64) / count).astype(np.float32))
    return np.clip(offsets / (spread + RELATIVE_FLOOR * np.abs(mean) + FLOOR), -LIMIT, LIMIT)


def to_night_in(graph: Builder, rows: str) -> str:
    """`to_night` as nodes. Sums are in float64, so every processor takes a tree's same branch."""

    def total(values: str) -> str:
        return graph.op("ReduceSum", graph.op("Cast", values, to=TensorProto.DOUBLE), [0])

    missing = graph.op("IsNaN", rows)
    count = graph.op(
        "Max", total(graph.op("Not", missing)), graph.op("Cast", 1.0, to=TensorProto.DOUBLE)
    )

    def mean_of(values: str) -> str:
        present = graph.op("Where", missing, 0.0, values)
        return graph.op("Cast", graph.op("Div", total(present), count), to=TensorProto.FLOAT)

    mean = mean_of(rows)
    offsets = graph.op("Where", missing, 0.0, graph.op("Sub", rows, mean))
    spread = graph.op("Sqrt", mean_of(graph.op("Mul", offsets, offsets)))
    floored = graph.op("Add", spread, graph.op("Mul", graph.op("Abs", mean), RELATIVE_FLOOR))
    return graph.op(
        "Clip", graph.op("Div", offsets, graph.op("Add", floored, FLOOR)), -LIMIT, LIMIT
    )


def start_graph(width: int) -> Builder:
    """A graph that takes `rows`, one for each epoch."""
    return Builder({"rows": ["epochs", width]})


def end_graph(graph: Builder, probabilities: str, classes: int) -> bytes:
    return graph.finish({"probabilities": (probabilities, ["epochs", classes])})
