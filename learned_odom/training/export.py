"""A checkpoint as an ONNX file with its metadata, checked against torch."""

import contextlib
import io
import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import Tensor, nn

from learned_odom.inference.metadata import METADATA_KEY, VIEW_PREFIX, ModelMetadata
from learned_odom.inference.session import Session
from learned_odom.inference.trial import disagreement
from learned_odom.networks.base import Network
from learned_odom.networks.camera.network import CameraNetwork
from learned_odom.networks.views import watching
from learned_odom.support.errors import ConfigError, ModelError
from learned_odom.support.notes import Notes
from learned_odom.training.examples import Example
from learned_odom.training.half import to_half
from learned_odom.training.loop import load_network, windows_of
from learned_odom.training.recipe import DataRecipe, LossRecipe, Recipe
from learned_odom.training.store import world_file
from learned_odom.training.weights import save_weights, weights_path

# From opset 19 on, older CUDA providers would leave Resize and AveragePool to the CPU.
OPSET = 18
_TOLERANCE = {False: 1e-3, True: 5e-2}
_SAMPLE_SEED = 1


class _Exported(nn.Module):
    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        views = self.network.views()
        with watching(views) as seen:
            outputs = self.network.exported(*inputs)
        return (*outputs.values(), *(seen[name] for name in views))


@torch.no_grad()
def parity_cases(recipe: Recipe, network: Network) -> list[tuple[Example, dict[str, Tensor]]]:
    """A few simulated inputs, with what torch makes of each. A camera model's follow each other."""
    small = recipe.model_copy(
        update={
            "window": 2,
            "unroll": 0,
            "data": DataRecipe(clips_per_world=2),
            "loss": LossRecipe(),
        }
    )
    with tempfile.TemporaryDirectory() as folder:
        file = world_file(Path(folder), small, _SAMPLE_SEED)
        windows = windows_of([file], small, augments=False)
        samples = [windows[0], windows[len(windows) - 1]]
    carried: Example = {}
    if isinstance(network, CameraNetwork):
        carried = {k: np.zeros(shape, np.float32) for k, shape in network.carried_shapes.items()}
    cases = []
    for number, (sample, step) in enumerate(zip([samples[0], *samples], (0, 1, 0), strict=True)):
        feed = {name: values[step] for name, values in sample.items()} | carried
        feed["place"] = np.eye(recipe.window, dtype=np.float32)[min(number, recipe.window - 1)]
        outputs = network.exported(*as_tensors(network, feed))
        cases.append((feed, outputs))
        carried = {name: outputs[f"next_{name}"][0].numpy() for name in carried}
    return cases


def export(checkpoint: Path, out: Path, half: bool = False) -> float:
    return export_network(*load_network(checkpoint), out, half)


def export_network(recipe: Recipe, network: Network, out: Path, half: bool = False) -> float:
    """Returns the worst disagreement with torch. Nothing is written if that is too large."""
    if recipe.inputs.scene_flow:
        raise ConfigError(
            "The scene-flow network gives no odometry, so it is not exported. Its scores are in "
            "the run's TensorBoard log."
        )
    cases = parity_cases(recipe, network.eval())
    model = _to_onnx(network, *cases[0])
    if half:
        model = to_half(model)
    metadata = ModelMetadata(
        model=recipe.model,
        sensors=recipe.inputs.sensors,
        preprocessing=recipe.inputs.preprocessing,
        recipe=recipe.model_dump(mode="json"),
        views={name: view.grids for name, view in network.views().items()},
    )
    onnx.helper.set_model_props(model, {METADATA_KEY: metadata.model_dump_json()})
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent) as folder:
        candidate = Path(folder) / "model.onnx"
        onnx.save(model, candidate)
        session = Session(str(candidate), "cpu", 1, Notes(None))
        error = max(
            disagreement(session.run(feed), {k: v[0].numpy() for k, v in outputs.items()})
            for feed, outputs in cases
        )
        if not error <= _TOLERANCE[half]:
            raise ModelError(
                f"The ONNX model differs from torch by {error:.2g}, over the limit of "
                f"{_TOLERANCE[half]}, so it was not written. "
                + ("Export without --fp16." if half else "Check the versions of torch and onnx.")
            )
        save_weights(network, candidate)
        weights_path(candidate).replace(weights_path(out))
        candidate.replace(out)
    return error


def as_tensors(network: Network, feed: Example) -> tuple[Tensor, ...]:
    return tuple(torch.tensor(feed[name][None]).contiguous() for name in network.exported_inputs)


def _to_onnx(network: Network, feed: Example, outputs: dict[str, Tensor]) -> onnx.ModelProto:
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            _Exported(network).eval(),
            as_tensors(network, feed),
            input_names=network.exported_inputs,
            output_names=[*outputs, *(VIEW_PREFIX + name for name in network.views())],
            opset_version=OPSET,
            dynamo=True,
        )
    assert program is not None
    model: onnx.ModelProto = program.model_proto
    graph = model.graph
    # The views keep their names, by which `ViewingSession` makes them outputs again.
    del graph.output[len(outputs) :]
    # The exporter records stack traces, with the paths of the machine that it ran on.
    values = (*graph.input, *graph.output, *graph.value_info, *graph.initializer)
    for part in (graph, *graph.node, *values):
        del part.metadata_props[:]
        part.doc_string = ""
    return model
