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


@pytest.mark.parametrize("model", MODELS)
def test_each_shipped_model_is_small_static_and_made_of_cuda_operators(model):
    path = ROOT / "models" / f"{model}.onnx"
    graph = onnx.load(path).graph
    assert path.stat().st_size < 10e6
    assert {node.op_type for node in graph.node} <= CUDA_OPERATORS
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
