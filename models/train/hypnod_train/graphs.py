"""Builds ONNX graphs whose inputs and outputs are all plain float tensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
import onnxruntime
from onnx import helper, numpy_helper

OPSETS = {"": 17, "ai.onnx.ml": 3}
IR_VERSION = 8

Shape = Sequence[int | str]


@dataclass(frozen=True)
class Leaf:
    """What a tree adds to each output that it speaks for."""

    values: Mapping[int, float]


@dataclass(frozen=True)
class Split:
    """Goes left if the feature is at most `threshold`, or is missing and `missing_left`."""

    feature: int
    threshold: float
    missing_left: bool
    left: "Split | Leaf"
    right: "Split | Leaf"


class Builder:
    """Collects nodes. An argument is the name of a tensor, or an array that becomes a constant."""

    def __init__(self, inputs: Mapping[str, Shape]) -> None:
        self._inputs = inputs
        self._nodes: list[Any] = []
        self._constants: list[Any] = []
        self._shapes: dict[str, Shape] = {}

    def op(self, kind: str, *arguments: object, **attributes: object) -> str:
        """Adds a node and gives the name of its output."""
        return self.op_with_outputs(kind, 1, *arguments, **attributes)[0]

    def op_with_outputs(
        self, kind: str, count: int, *arguments: object, **attributes: object
    ) -> list[str]:
        outputs = [f"n{len(self._nodes)}_{index}" for index in range(count)]
        names = [each if isinstance(each, str) else self._constant(each) for each in arguments]
        self._nodes.append(helper.make_node(kind, names, outputs, **attributes))
        return outputs

    def rows_of(self, tensor: str, width: int) -> str:
        """Reshapes it. With a name for their count, later nodes can work on the rows in place."""
        rows = self.op("Reshape", tensor, [-1, width])
        self._shapes[rows] = [f"rows_{rows}", width]
        return rows

    def to_float(self, tensor: str) -> str:
        return self.op("Cast", tensor, to=onnx.TensorProto.FLOAT)

    def to_index(self, tensor: str) -> str:
        return self.op("Cast", tensor, to=onnx.TensorProto.INT64)

    def _constant(self, value: object) -> str:
        array = np.asarray(value)
        name = f"c{len(self._constants)}"
        array = array.astype(np.float32) if array.dtype.kind == "f" else array
        self._constants.append(numpy_helper.from_array(array, name))
        return name

    def trees(self, features: str, trees: Sequence[Split | Leaf], outputs: int) -> str:
        """The sum of the trees' leaves, as `[rows, outputs]`."""
        nodes: list[tuple] = []
        leaves: list[tuple] = []
        for tree_id, root in enumerate(trees):
            queue = [root]
            for node_id, node in enumerate(queue):
                if isinstance(node, Leaf):
                    nodes.append((tree_id, node_id, "LEAF", 0, 0.0, 0, 0, 0))
                    leaves += [(tree_id, node_id, k, float(v)) for k, v in node.values.items()]
                    continue
                test = ("BRANCH_LEQ", int(node.feature), _float32_below(node.threshold))
                branches = (len(queue), len(queue) + 1, int(node.missing_left))
                nodes.append((tree_id, node_id, *test, *branches))
                queue += [node.left, node.right]
        return self.op(
            "TreeEnsembleRegressor",
            features,
            domain="ai.onnx.ml",
            n_targets=outputs,
            **_by_field("nodes", _NODE_FIELDS, nodes),
            **_by_field("target", _LEAF_FIELDS, leaves),
        )

    def finish(self, outputs: Mapping[str, tuple[str, Shape]]) -> bytes:
        """The ONNX file. `outputs` maps each output's name to its tensor and shape."""

        def declare(name: str, shape: Shape) -> object:
            return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape)

        renames = [helper.make_node("Identity", [t], [name]) for name, (t, _) in outputs.items()]
        graph = helper.make_graph(
            self._nodes + renames,
            "hypnod",
            [declare(name, shape) for name, shape in self._inputs.items()],
            [declare(name, shape) for name, (_, shape) in outputs.items()],
            self._constants,
            value_info=[declare(name, shape) for name, shape in self._shapes.items()],
        )
        opsets = [helper.make_opsetid(domain, version) for domain, version in OPSETS.items()]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION)
        onnx.checker.check_model(model)
        return bytes(model.SerializeToString())


_NODE_FIELDS = (
    *("treeids", "nodeids", "modes", "featureids", "values"),
    *("truenodeids", "falsenodeids", "missing_value_tracks_true"),
)
_LEAF_FIELDS = ("treeids", "nodeids", "ids", "weights")


def _by_field(prefix: str, fields: Sequence[str], rows: Sequence[tuple]) -> dict[str, object]:
    return {f"{prefix}_{field}": [row[at] for row in rows] for at, field in enumerate(fields)}


def _float32_below(threshold: float) -> float:
    """Rounded down, so that every float32 feature falls on the same side as in the trainer."""
    limit = float(np.finfo(np.float32).max)
    rounded = np.float32(min(max(threshold, -limit), limit))
    return float(np.nextafter(rounded, -np.inf) if float(rounded) > threshold else rounded)


def lightgbm_trees(dump: Mapping[str, Any], scale: float = 1.0) -> list[Split | Leaf]:
    """The trees of LightGBM's `dump_model()`, with every leaf times `scale`."""

    def convert(node: Mapping[str, Any], output: int) -> Split | Leaf:
        if "leaf_value" in node:
            return Leaf({output: node["leaf_value"] * scale})
        # A feature that was never missing in training counts as 0 when it is.
        seen_missing = node["missing_type"] == "NaN"
        missing_left = node["default_left"] if seen_missing else node["threshold"] >= 0
        left, right = convert(node["left_child"], output), convert(node["right_child"], output)
        return Split(node["split_feature"], node["threshold"], missing_left, left, right)

    outputs = dump["num_tree_per_iteration"]
    trees = enumerate(dump["tree_info"])
    return [convert(tree["tree_structure"], index % outputs) for index, tree in trees]


class Runner:
    """Runs a graph as hypnod does: on one thread, with inputs and outputs in order."""

    def __init__(self, graph: bytes) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        self._session = onnxruntime.InferenceSession(graph, options)
        self._names = [each.name for each in self._session.get_inputs()]

    def __call__(self, *inputs: np.ndarray) -> list[np.ndarray]:
        arrays = [np.asarray(each, np.float32) for each in inputs]
        return list(self._session.run(None, dict(zip(self._names, arrays, strict=True))))
