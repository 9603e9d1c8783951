"""What the rest of the package relies on of each registered spec."""

import subprocess
import sys
from functools import cache
from itertools import islice

import numpy as np
import pytest
import torch

from learned_odom import Config, ConfigError
from learned_odom.features.prepared import prepare, prepare_camera_group
from learned_odom.features.step_ratio import StepRatios
from learned_odom.features.warp import Guess
from learned_odom.inference.feeds import camera_feed
from learned_odom.inference.motion import motion_model
from learned_odom.inference.plan import plan_of
from learned_odom.inference.session import Session
from learned_odom.models.registry import MODELS
from learned_odom.support.notes import Notes
from learned_odom.sync.synchroniser import Synchroniser
from learned_odom.training.recipe import Recipe, load_recipe
from learned_odom.training.weights import load_model
from test.drives import ROOT, filmed_street


@cache
def first_groups(lead):
    drive = filmed_street(0.3)
    synchroniser = Synchroniser(Config(), drive.rig, Notes(None), live=False, lead=lead)
    return list(islice(synchroniser.groups(drive.measurements()), 2))


def first_feed(session):
    """The arrays of a simulated drive's first pair, as the running odometry makes them."""
    inputs = session.metadata.spec.default_inputs
    sizes, groups = session.metadata.preprocessing, first_groups(inputs.lead)
    if inputs.lead == "camera":
        previous, current = (prepare_camera_group(g, sizes.colour_shape) for g in groups)
        return StepRatios().linked(camera_feed(previous.image, current, sizes))
    previous, current = (prepare(g, sizes.shape) for g in groups)
    model, guess = motion_model(session), Guess(np.eye(4), 0.5, 0.05)
    return model.feed.inputs(model.pair(previous, current, guess), guess)


@pytest.mark.parametrize("name", MODELS)
def test_a_spec_agrees_with_its_recipes_and_its_shipped_files(name):
    spec, (recipe, network) = MODELS[name], load_model(name)
    session = Session(name, "cpu", 1, Notes(None))
    metadata, feed = session.metadata, first_feed(session)
    start = name if name in ("selective", "vift") else f"0.1.0/{name}.onnx"
    compact = load_recipe(f"{name}_compact", [f"warm_start={start}"])
    assert recipe == (load_recipe("transfusion_loop") if name == "transfusion" else compact)
    assert spec is recipe.spec is metadata.spec is load_recipe(f"{name}_paper").spec
    assert spec.default_inputs == spec.inputs(compact.size, compact.network)
    assert metadata.sensors == recipe.inputs.sensors
    assert metadata.preprocessing == recipe.inputs.preprocessing == network.preprocessing
    assert tuple(session.input_shapes) == network.exported_inputs
    assert all(feed[key].shape == session.input_shapes[key] for key in network.inputs)
    assert metadata.views == {key: view.grids for key, view in network.views().items()}
    assert isinstance(spec.objective(recipe), torch.nn.Module)
    assert spec.views(metadata, None, None).metadata is metadata


@pytest.mark.parametrize("name", MODELS)
def test_no_other_model_takes_the_name_of_an_option(name):
    merged = type(Recipe().network).model_fields
    for key, own in MODELS[name].options.model_fields.items():
        assert (merged[key].annotation, merged[key].default) == (own.annotation, own.default)


@pytest.mark.parametrize(
    ("sensors", "taken", "lead", "front_end"),
    [
        ("lidar", ("lidar",), "lidar", "warp"),
        ("lidar,depth", ("lidar", "depth", "camera"), "lidar", "warp"),
        ("camera,imu", ("camera", "imu"), "camera", "stack"),
    ],
)
def test_the_options_decide_the_inputs(sensors, taken, lead, front_end):
    inputs = load_recipe("transfusion_compact", [f"network.sensors={sensors}"]).inputs
    assert (inputs.sensors, inputs.lead, inputs.preprocessing.front_end) == (taken, lead, front_end)


def test_errors_name_the_models_that_would_do():
    with pytest.raises(ConfigError, match=r"cannot be 'vfit': choose one of `dvlo`, .*`vift`"):
        load_recipe("vift_compact", ["model=vfit"])
    with pytest.raises(ConfigError, match="choose the model `selective` or `vift`"):
        plan_of(Config(sensors=("camera",)))


def imported_by(script):
    report = "; import sys; print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script + report], cwd=ROOT, text=True)
    return set(output.split())


def test_a_recipe_and_the_specs_load_nothing_heavy():
    loaded = imported_by("import learned_odom.training.recipe")
    assert "learned_odom.models.dvlo.spec" in loaded
    assert not loaded & {"torch", "matplotlib", "numba", "onnxruntime"}


@pytest.mark.slow
def test_running_any_model_loads_neither_torch_nor_matplotlib():
    loaded = imported_by(
        "from learned_odom import Config, Odometry, Rig; import numpy; "
        "rig = Rig(T_base_camera=numpy.eye(4)); "
        f"[Odometry(Config(model=name), rig) for name in {list(MODELS)}]"
    )
    assert "learned_odom.models.dvlo.feed" in loaded
    assert not loaded & {"torch", "matplotlib"}
