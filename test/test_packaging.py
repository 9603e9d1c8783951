"""An installed copy finds its model and configs outside the checkout, with no torch and no ROS."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import learned_odom
from test.drives import ROOT, copy_source

SCRIPT = """
import sys
sys.modules.update(torch=None, rclpy=None)
import learned_odom
from learned_odom.cli.main import execute
from learned_odom.inference.session import Session
from learned_odom.support.notes import Notes
from learned_odom.training.recipe import load_recipe
print(learned_odom.__file__, Session("transfusion", "cpu", 1, Notes()).path)
print(load_recipe("transfusion_paper").size)
print(all(getattr(learned_odom, name).__name__ == name for name in learned_odom.__all__))
execute(["train", "transfusion_compact"])
execute(["play", "."])
"""


def modules_in(folder):
    return {path.relative_to(folder) for path in folder.rglob("*.py")}


@pytest.mark.slow
def test_a_wheel_built_from_git_works_elsewhere(tmp_path):
    source, prefix = tmp_path / "source", tmp_path / "prefix"
    copy_source(source)
    identity = ["-c", "user.name=tests", "-c", "user.email=tests@example.org"]
    for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
        subprocess.run(["git", *arguments], cwd=source, check=True, capture_output=True)
    pip = [sys.executable, "-m", "pip", "-q"]
    subprocess.run(
        [*pip, "wheel", "--no-deps", "-w", tmp_path, f"git+{source.as_uri()}"], check=True
    )
    subprocess.run(
        [*pip, "install", "--no-deps", "-I", "--prefix", prefix, *tmp_path.glob("*.whl")],
        check=True,
    )
    shutil.rmtree(source)
    environment = os.environ | {"PYTHONPATH": str(next(prefix.glob("lib/*/site-packages")))}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=prefix, env=environment, capture_output=True, text=True
    )
    package, model, size, exported = done.stdout.split()
    assert package.startswith(str(prefix))
    assert modules_in(Path(package).parent) == modules_in(ROOT / "learned_odom")
    assert (model, size, exported) == (
        str(prefix / "share/learned_odom/models/transfusion.onnx"),
        "paper",
        "True",
    )
    assert "pip install '.[train]'" in done.stderr
    assert "Source your ROS 2" in done.stderr
    assert (prefix / "bin" / "learned-odom").exists()


def test_the_version_is_the_manifests():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == learned_odom.__version__
