"""The network as ONNX graphs, in few nodes: each costs time at start and in every live epoch."""

import numpy as np

from hypnod_train.graphs import Builder, Shape
from hypnod_train.network.layers import (
    CLASSES,
    CLIP,
    CONTEXT,
    DILATIONS,
    EMBEDDING,
    MEMORY,
    WAVE_LAYERS,
)
from hypnod_train.network.layout import DOUBT, MOVEMENT, RATE
from hypnod_train.network.stager import (
    DOUBT_ODDS,
    DOUBT_SHRINK,
    SHARPNESS,
    SMOOTHING,
    STATE_SHAPE,
    Network,
)

FEATURES = "features"


def to_onnx(network: Network, form: str) -> bytes:
    """Takes `features`; when live also `state`, and then gives the next state too."""
    return _Writer(network, form).write()


class _Writer:
    def __init__(self, network: Network, form: str) -> None:
        self.layout, self.weights, self.form = network.layout, network.weights, form
        self.width = self.layout.width(form)
        inputs: dict[str, Shape] = {FEATURES: ["epochs", self.width]}
        self.graph = Builder(inputs | ({"state": STATE_SHAPE} if form == "live" else {}))
        self.op = self.graph.op

        centre, gain = network.scaler.centre[: self.width], network.scaler.gain[: self.width]
        scaled = self.op("Mul", self.op("Sub", FEATURES, centre), gain)
        filled = self.op(
            "Imputer",
            scaled,
            domain="ai.onnx.ml",
            imputed_value_floats=[0.0],
            replaced_value_float=np.nan,
        )
        self.scaled = self.op("Clip", filled, -CLIP, CLIP)

    def write(self) -> bytes:
        embedded = self.embed()
        memory, state = self.remember(embedded)
        both = self.op("Concat", embedded, memory, axis=1)
        if self.form == "live":
            odds = self.dense("live.out", self.op("Relu", self.dense("live.hidden", both)))
            odds = self.add_movement(odds)
        else:
            odds = self.smooth(self.add_movement(self.look_around(both)))
        outputs: dict[str, tuple[str, Shape]] = {
            "probabilities": (self.op("Softmax", self.temper(odds)), ["epochs", CLASSES])
        }
        if self.form == "live":
            outputs["next_state"] = (state, STATE_SHAPE)
        return self.graph.finish(outputs)

    def dense(self, name: str, inputs: str) -> str:
        return self.op("Gemm", inputs, self.weights[name], self.weights[f"{name}.bias"])

    def missing(self, columns: object) -> str:
        return self.graph.to_float(self.op("IsNaN", self.op("Gather", FEATURES, columns, axis=1)))

    def add_features(self, total: object, columns: np.ndarray, matrix: np.ndarray) -> str:
        """A product with rows of zeros for the features in between is faster than picking these."""
        first, end = int(columns.min()), int(columns.max()) + 1
        wide = np.zeros((end - first, matrix.shape[1]))
        wide[columns - first] = matrix
        return self.op("Gemm", self.op("Slice", self.scaled, [first], [end], [1]), wide, total)

    def add_wave(self, total: str) -> str:
        """Only for the epochs that have beats. Plain products are faster here than `Conv`."""
        wave = self.layout.wave
        has_wave = self.op("Not", self.op("IsNaN", self.op("Gather", FEATURES, wave.start, axis=1)))
        epochs = self.op("Transpose", self.op("NonZero", has_wave))
        steps = self.op("Slice", self.scaled, [wave.start], [wave.stop], [1])
        hidden, places = self.first_wave_layer(self.op("GatherND", steps, epochs))
        for number, (size, _, _) in enumerate(WAVE_LAYERS[1:], 1):
            patches = self.graph.rows_of(hidden, len(self.weights[f"wave{number}"]))
            hidden, places = self.op("Relu", self.dense(f"wave{number}", patches)), places // size
        of_mean, of_largest = np.split(self.weights["pooled"], 2)
        flat = self.op("Reshape", hidden, [-1, places * len(of_mean)])
        largest = self.op("Reshape", hidden, [-1, places, len(of_mean)])
        largest = self.op("ReduceMax", largest, axes=[1], keepdims=0)
        pooled = self.op("Gemm", largest, of_largest, self.weights["pooled.bias"])
        pooled = self.op("Gemm", flat, np.tile(of_mean, (places, 1)), pooled, alpha=1 / places)
        return self.op("ScatterND", total, epochs, pooled, reduction="add")

    def first_wave_layer(self, steps: str) -> tuple[str, int]:
        """Gives the layer and its number of places. Each row is a patch of the next layer."""
        (size, stride, channels), (together, _, _) = WAVE_LAYERS[:2]
        block = together * stride
        blocks = (self.layout.wave.stop - self.layout.wave.start) // block
        kernels = np.zeros((2 * block, together, channels))
        for place in range(together):
            kernels[place * stride : place * stride + size, place] = self.weights["wave0"]
        earlier = np.arange(blocks - 1)
        pairs = self.op("Reshape", steps, [-1, blocks, block])
        pairs = self.op("Gather", pairs, np.stack([earlier, earlier + 1], axis=1), axis=1)
        patches = self.graph.rows_of(pairs, 2 * block)
        bias = np.tile(self.weights["wave0.bias"], together)
        layer = self.op("Gemm", patches, kernels.reshape(2 * block, -1), bias)
        return self.op("Relu", layer), len(earlier) * together

    def embed(self) -> str:
        past, matrix = self.layout.past, self.weights["embed"]
        flags = self.missing(self.layout.flagged)
        total = self.op("Gemm", flags, matrix[len(past) :], self.weights["embed.bias"])
        total = self.add_wave(self.add_features(total, past, matrix[: len(past)]))
        return self.op("Relu", self.dense("mix", self.op("Relu", total)))

    def remember(self, embedded: str) -> tuple[str, str]:
        biases = np.concatenate([self.weights["gates.bias"], self.weights["recurrent.bias"]])
        memory, state = self.graph.op_with_outputs(
            "GRU",
            2,
            self.op("Unsqueeze", embedded, [1]),
            self.weights["gates"].T[None],
            self.weights["recurrent"].T[None],
            biases[None],
            *(["", "state"] if self.form == "live" else []),
            hidden_size=MEMORY,
            linear_before_reset=1,
        )
        return self.op("Flatten", memory), state

    def look_around(self, both: str) -> str:
        own, of_night = np.split(self.weights["context"], [EMBEDDING + MEMORY])
        context = self.op("Gemm", both, own, self.weights["context.bias"])
        context = self.op("Relu", self.add_features(context, self.layout.whole, of_night))
        context = self.op("Unsqueeze", self.op("Transpose", context), [0])
        for dilation in DILATIONS:
            name = f"dilated{dilation}"
            kernel, bias = (
                self.weights[name].reshape(3, CONTEXT, -1).T,
                self.weights[f"{name}.bias"],
            )
            news = self.op("Conv", context, kernel, bias, dilations=[dilation], pads=[dilation] * 2)
            context = self.op("Add", context, self.op("Relu", news))
        return self.dense("final.out", self.op("Transpose", self.op("Squeeze", context, [0])))

    def add_movement(self, odds: str) -> str:
        name, columns = f"{self.form}.moving", self.layout.movement(self.form)
        of_features, of_rest = np.split(self.weights[name], [len(columns)])
        no_rate = self.missing([self.layout.index(RATE)])
        rest = self.op("Concat", no_rate, self.op("Softmax", odds), axis=1)
        hidden = self.op("Gemm", rest, of_rest, self.weights[f"{name}.bias"])
        hidden = self.op("Relu", self.add_features(hidden, columns, of_features))
        has_movement = self.op("Sub", 1.0, self.missing([self.layout.index(MOVEMENT)]))
        moved = self.op("Mul", self.dense(f"{self.form}.moved", hidden), has_movement)
        return self.op("Add", odds, moved)

    def smooth(self, odds: str) -> str:
        margin = len(SMOOTHING) // 2
        padded = self.op("Pad", odds, [margin, 0, margin, 0], mode="edge")
        image = self.op("Unsqueeze", padded, [0, 1])
        return self.op("Squeeze", self.op("Conv", image, SMOOTHING.reshape(1, 1, -1, 1)), [0, 1])

    def temper(self, odds: str) -> str:
        doubt = self.op("Gather", FEATURES, [self.layout.index(DOUBT)], axis=1)
        factor = self.op("Gemm", doubt, [[-SHARPNESS * DOUBT_SHRINK]], [SHARPNESS])
        shrunk = self.op("Mul", odds, factor)
        return self.op("Gemm", doubt, DOUBT_ODDS[None], shrunk)
