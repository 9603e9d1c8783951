"""Model files: what the shipped ones are made of, and which others are refused."""

import json

import onnx
import pytest

from learned_odom import ModelError
from learned_odom.inference.session import Session
from learned_odom.models.registry import MODELS
from learned_odom.support.notes import Notes
from test.drives import ROOT

# Each is in the CUDA table of ONNX Runtime's OperatorKernels.md for opset 18.
CUDA_OPERATORS = {
    "Abs", "Add", "And", "ArgMax", "AveragePool", "BatchNormalization", "Cast", "Clip", "Concat",
    "Conv", "Cos", "CumSum", "Div", "Equal", "Exp", "Expand", "Floor", "Gather", "GatherElements",
    "Gemm", "Greater", "GridSample", "Identity", "LSTM", "LayerNormalization", "LeakyRelu", "Less",
    "Log", "Pad", "Reciprocal",
    "MatMul", "MaxPool", "Mul", "Neg", "Pow", "ReduceMax", "ReduceMean", "ReduceSum", "Relu",
    "Reshape", "Resize", "Sigmoid", "Sin", "Slice", "Softmax", "Split", "Sqrt", "Squeeze", "Sub",
    "Tanh", "TopK", "Transpose", "Unsqueeze", "Where",
}  # fmt: skip
# All take floats. That table gives these the other types too.
MOVING = {"Cast", "Concat", "Expand", "Gather", "GatherElements", "Reshape", "Slice", "Unsqueeze"}
CUDA_TYPES = {
    onnx.TensorProto.FLOAT: CUDA_OPERATORS - {"And"},
    onnx.TensorProto.INT64: MOVING
    | {"Add", "CumSum", "Equal", "Greater", "Less", "Mul", "Sub", "TopK"},
    onnx.TensorProto.BOOL: MOVING | {"And", "Equal"},
    onnx.TensorProto.UINT8: MOVING,
}


@pytest.mark.parametrize("model", MODELS)
def test_each_operator_of_a_shipped_model_has_a_cuda_kernel_for_its_opset_and_type(model):
    typed = onnx.shape_inference.infer_shapes(onnx.load(ROOT / "models" / f"{model}.onnx"))
    graph = typed.graph
    values = (*graph.input, *graph.output, *graph.value_info)
    types = {value.name: value.type.tensor_type.elem_type for value in values}
    types |= {constant.name: constant.data_type for constant in graph.initializer}
    assert [(each.domain, each.version) for each in typed.opset_import] == [("", 18)]
    for node in graph.node:
        # The first input of Where is its condition.
        assert node.op_type in CUDA_TYPES[types[node.input[node.op_type == "Where"]]]


@pytest.mark.parametrize("model", MODELS)
def test_each_shipped_model_is_small_and_static(model):
    path = ROOT / "models" / f"{model}.onnx"
    graph = onnx.load(path).graph
    assert path.stat().st_size < 10e6
    assert all(
        d.dim_value
        for entry in (*graph.input, *graph.output)
        for d in entry.type.tensor_type.shape.dim
    )
    assert b"site-packages" not in path.read_bytes()
    assert not Session(model, "cpu", 1, Notes(None)).metadata.recipe["data"]["recordings"]


@pytest.mark.parametrize(
    ("properties", "cause"),
    [
        ({}, "no learned_odom metadata"),
        ({"learned_odom": json.dumps({"format_version": 7})}, "format version 7"),
    ],
)
def test_a_model_of_another_kind_or_version_is_refused_by_name(properties, cause, tmp_path):
    model = onnx.load(ROOT / "models" / "transfusion.onnx")
    onnx.helper.set_model_props(model, properties)
    onnx.save(model, tmp_path / "other.onnx")
    with pytest.raises(ModelError, match=rf"other\.onnx has .*{cause}"):
        Session(str(tmp_path / "other.onnx"), "cpu", 1, Notes(None))
