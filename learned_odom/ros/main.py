"""The executables: each node alone, or all three in one process."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NoReturn

import rclpy
from rclpy.exceptions import NameValidationException
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from learned_odom.support.errors import ConfigError, LearnedOdomError
from learned_odom.support.interrupts import STOP_SIGNALS, on_stop

# Builds the nodes. It may add clean-ups to the stack, and set the event to end the process.
_Builder = Callable[[ExitStack, threading.Event], list[Any]]


def _run(build: _Builder) -> NoReturn:
    # Compiling cannot be interrupted cleanly, and until it ends there is nothing to save.
    on_stop(lambda *_: os._exit(0))
    ended, code = threading.Event(), 0
    try:
        _start_ros()
        with suppress(KeyboardInterrupt), ExitStack() as stack:
            # With one thread no IMU sample is lost. The heavy work is on the nodes' own threads.
            executor = SingleThreadedExecutor()
            for node in build(stack, ended):
                executor.add_node(node)
                stack.callback(node.close)
            # Not the event: a second Ctrl-C could come while the first's handler holds its lock.
            caught: set[int] = set()
            on_stop(lambda received, _: caught.add(received))
            # A full collection of all that start-up made would hold up a scan.
            gc.freeze()
            while not (caught or ended.is_set()):
                executor.spin_once(timeout_sec=0.1)
    except (LearnedOdomError, NameValidationException) as error:
        print(f"Error: {' '.join(str(error).split())}", file=sys.stderr)
        code = 1
    # `ros2 launch` sends Ctrl-C again, and an exiting Python would let that kill the process.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    rclpy.try_shutdown()
    sys.exit(code)


def _start_ros() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    # rclpy reports a bad argument or parameter file with errors that it does not export.
    except Exception as error:
        raise ConfigError(f"ROS refused the arguments or the parameter file: {error}") from error


def _alone(node: Any) -> list[Any]:
    if node.config.bag:
        raise ConfigError(
            "`bag` needs the nodes in one process. Run composed_nodes, or the launch file."
        )
    return [node]


def _managers(node: Any) -> list[Any]:
    if not node.config.lifecycle:
        return []
    if node.config.bag:
        raise ConfigError("A `bag` is replayed at once, so it cannot wait for `lifecycle`.")
    from learned_odom.ros.lifecycle import ManagedNode

    return [ManagedNode(node)]


def _record_live(node: Any, stack: ExitStack) -> None:
    from learned_odom.ros.replay import Recorder

    if node.config.out:
        stack.callback(Recorder(node, Path(node.config.out).expanduser()).close)


def sync_node() -> NoReturn:
    def build(stack: ExitStack, ended: threading.Event) -> list[Any]:
        from learned_odom.inference.plan import plan_of
        from learned_odom.ros.links import LinkPublisher
        from learned_odom.ros.motion_link import MotionPublisher
        from learned_odom.ros.sync_node import SyncNode

        node = SyncNode()
        plan = plan_of(node.config)
        node.listen(LinkPublisher(node, "synced", plan), MotionPublisher(node), plan)
        return _alone(node)

    _run(build)


def preprocess_node() -> NoReturn:
    def build(stack: ExitStack, ended: threading.Event) -> list[Any]:
        from learned_odom.inference.plan import plan_of
        from learned_odom.ros.links import LinkPublisher, subscribe_to_link
        from learned_odom.ros.preprocess_node import PreprocessNode

        node = PreprocessNode()
        plan = plan_of(node.config)
        node.feed(LinkPublisher(node, "prepared", plan), plan)
        subscribe_to_link(node, "synced", plan, node)
        return _alone(node)

    _run(build)


def inference_node() -> NoReturn:
    def build(stack: ExitStack, ended: threading.Event) -> list[Any]:
        from learned_odom.ros.inference_node import InferenceNode
        from learned_odom.ros.links import subscribe_to_link
        from learned_odom.ros.motion_link import subscribe_to_motion

        (node,) = _alone(InferenceNode())
        subscribe_to_motion(node, node)
        subscribe_to_link(node, "prepared", node.pipeline.plan, node)
        _record_live(node, stack)
        return [node, *_managers(node)]

    _run(build)


def composed_nodes() -> NoReturn:
    def build(stack: ExitStack, ended: threading.Event) -> list[Any]:
        from learned_odom.ros.inference_node import InferenceNode
        from learned_odom.ros.preprocess_node import PreprocessNode
        from learned_odom.ros.replay import Replay
        from learned_odom.ros.sync_node import SyncNode

        sync = SyncNode()
        inference, preprocess = InferenceNode(sync.notes), PreprocessNode(sync.notes)
        preprocess.feed(inference, inference.pipeline.plan)
        managers = _managers(inference)
        if sync.config.bag:
            stack.callback(Replay(preprocess, inference, ended.set).close)
        else:
            sync.listen(preprocess, inference, inference.pipeline.plan)
            _record_live(inference, stack)
        return [inference, preprocess, sync, *managers]

    _run(build)
