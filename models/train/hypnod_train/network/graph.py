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
        """A product with rows of zeros for the other features is faster than picking these."""
        wide = np.zeros((self.width, matrix.shape[1]))
        wide[columns] = matrix
        return self.op("Gemm", self.scaled, wide, total)

    def pooled_wave(self) -> str:
        wave = self.layout.wave
        image = self.op("Slice", self.scaled, [wave.start], [wave.stop], [1])
        image, length = self.op("Unsqueeze", image, [0, 1]), wave.stop - wave.start
        for number, (size, stride, channels) in enumerate(WAVE_LAYERS):
            kernel = self.weights[f"wave{number}"].reshape(size, -1, channels).T[:, :, None]
            bias = self.weights[f"wave{number}.bias"]
            image = self.op("Relu", self.op("Conv", image, kernel, bias, strides=[1, stride]))
            length = (length - size) // stride + 1
        # AveragePool would round one epoch differently from many.
        mean = self.op("MatMul", image, np.full((length, 1), 1 / length))
        largest = self.op("MaxPool", image, kernel_shape=[1, length])
        pooled = self.op("Squeeze", self.op("Concat", mean, largest, axis=1), [0, 3])
        return self.dense("pooled", self.op("Transpose", pooled))

    def embed(self) -> str:
        past, matrix = self.layout.past, self.weights["embed"]
        has_wave = self.op("Sub", 1.0, self.missing([self.layout.wave.start]))
        total = self.op("Mul", self.pooled_wave(), has_wave)
        total = self.add_features(total, past, matrix[: len(past)])
        flags = self.missing(self.layout.flagged)
        flagged = self.op("Gemm", flags, matrix[len(past) :], self.weights["embed.bias"])
        return self.op("Relu", self.dense("mix", self.op("Relu", self.op("Add", total, flagged))))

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
