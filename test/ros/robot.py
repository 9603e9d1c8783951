"""The rest of a robot: it starts the installed nodes, publishes sensors and listens."""

import os
import re
import signal
import subprocess
import threading
import time
from collections import defaultdict
from contextlib import suppress
from functools import partial

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from tf2_msgs.msg import TFMessage

from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.publishing import Pace, published
from learned_odom.ros.conversions import MAKER
from learned_odom.sensors.messages import decode_pose, stamp_ns_of

SCANS_IN_FLIGHT = 3
# A little over the time between a cloud's stamp and that of its Odometry.
HALF_SWEEP_NS = 6e7


def wait_until(condition, seconds=40.0):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return bool(condition())


def messages_of(recording):
    return [entry for entry in published(recording, MAKER) if entry[0] != "/ground_truth"]


def trajectory_in(odometry):
    poses = [decode_pose(m.pose.pose.position, m.pose.pose.orientation) for m in odometry]
    return Trajectory(np.array([stamp_ns_of(m) for m in odometry]), np.array(poses))


class Program:
    def __init__(self, command, environment, log):
        self._log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                command,
                env=environment,
                cwd=log.parent,
                stdout=file,
                stderr=file,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text()

    def says(self, *phrases):
        """Whether one line comes to hold all of them."""
        return wait_until(
            lambda: any(all(p in line for p in phrases) for line in self.output.splitlines())
        )

    def pid_of(self, executable, number=0):
        """Of a process that this launch has started."""
        pattern = rf"{executable}.*process started with pid \[(\d+)\]"
        assert wait_until(lambda: len(re.findall(pattern, self.output)) > number)
        return int(re.findall(pattern, self.output)[number])

    def signal(self, number):
        """To the group that it leads, as a terminal would."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)


class Robot:
    def __init__(self, environment, domain, launcher, folder):
        self.environment = environment | {"ROS_DOMAIN_ID": str(domain)}
        self._launcher, self._folder = launcher, folder
        self._context = rclpy.Context()
        rclpy.init(
            context=self._context, domain_id=domain, signal_handler_options=SignalHandlerOptions.NO
        )
        self.node = rclpy.create_node("robot", context=self._context)
        self.heard, self.heard_at = defaultdict(list), defaultdict(list)
        self.publishers, self._programs = {}, []
        self.odometry = self.listen("/odom", Odometry)
        self.tf = self.listen("/tf", TFMessage)
        self.listen("/diagnostics", DiagnosticArray)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._spin)
        self._thread.start()

    def _spin(self):
        while not self._closing.is_set():
            self._executor.spin_once(timeout_sec=0.05)

    def listen(self, topic, kind):
        def keep(message):
            self.heard_at[topic].append(time.monotonic())
            self.heard[topic].append(message)

        self.node.create_subscription(kind, topic, keep, 1000)
        return self.heard[topic]

    def start(self, *command):
        log = self._folder / f"program-{len(self._programs)}.log"
        self._programs.append(Program([str(part) for part in command], self.environment, log))
        return self._programs[-1]

    def launch(self, **arguments):
        if "config" not in arguments:
            # A busy test machine must not make the nodes drop scans.
            arguments["config"] = self._folder / "patient.yaml"
            arguments["config"].write_text("max_latency: 10\n")
        given = [f"{name}:={value}" for name, value in arguments.items()]
        return self.start(*self._launcher, "learned_odom", "transfusion.launch.py", *given)

    def launch_file(self, *arguments):
        return self.start(*self._launcher, *arguments)

    def advertise(self, messages, reliable=True):
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        for topic, kind in {topic: type(message) for topic, _, message in messages}.items():
            qos = QoSProfile(depth=400, reliability=policy)
            if topic == "/tf_static":
                qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self.publishers[topic] = self.node.create_publisher(kind, topic, qos)

    def wait_for_nodes(self, *topics):
        """Until the nodes have subscribed to these topics, and their output is matched."""
        assert wait_until(lambda: all(self.publishers[t].get_subscription_count() for t in topics))
        assert wait_until(lambda: self.status("inference_node"))
        time.sleep(0.3)

    def publish(self, messages, rate=1.0, patient=True):
        """A `patient` robot waits for nodes that fall behind, so a slow machine tests the same."""
        pace, sent_ns = Pace(rate), []
        lead = "/points" if "/points" in self.publishers else "/camera/image_raw"
        for topic, time_ns, message in messages:
            time.sleep(pace.delay(time_ns))
            if topic == lead and stamp_ns_of(message) not in (0, *sent_ns):
                if patient and self.odometry and len(sent_ns) >= SCANS_IN_FLIGHT:
                    wait_until(partial(self._has_reached, sent_ns[-SCANS_IN_FLIGHT]), 5)
                sent_ns.append(stamp_ns_of(message))
            self.publishers[topic].publish(message)

    def _has_reached(self, stamp_ns):
        return stamp_ns_of(self.odometry[-1]) > stamp_ns - HALF_SWEEP_NS

    def drive(self, messages, reliable=True, **arguments):
        """Launch, publish everything, and wait for the last scan's odometry."""
        program = self.launch(**arguments)
        self.advertise(messages, reliable)
        self.wait_for_nodes(
            *(t for t in self.publishers if t not in ("/tf_static", "/camera/camera_info"))
        )
        self.publish(messages)
        self.wait_for_last(messages)
        return program

    def wait_for_last(self, messages):
        last_ns = [stamp_ns_of(message) for topic, _, message in messages if topic == "/points"][-1]
        assert wait_until(
            lambda: self.odometry and abs(stamp_ns_of(self.odometry[-1]) - last_ns) < HALF_SWEEP_NS
        )

    def statuses(self, node):
        arrays = list(self.heard["/diagnostics"])
        return [s for array in arrays for s in array.status if s.name.endswith(node)]

    def status(self, node):
        """The latest figures of a node."""
        return {v.key: v.value for status in self.statuses(node)[-1:] for v in status.values}

    def call(self, kind, name, request):
        client = self.node.create_client(kind, name)
        assert client.wait_for_service(20)
        future = client.call_async(request)
        assert wait_until(future.done)
        return future.result()

    def set(self, node, **values):
        parameters = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        request = SetParameters.Request(parameters=parameters)
        return self.call(SetParameters, f"/{node}/set_parameters", request).results[0]

    def get(self, node, name):
        request = GetParameters.Request(names=[name])
        (value,) = self.call(GetParameters, f"/{node}/get_parameters", request).values
        return parameter_value_to_python(value)

    def close(self):
        for program in self._programs:
            program.signal(signal.SIGCONT)
            program.signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                program.process.wait(10)
            program.signal(signal.SIGKILL)
            print(program.output)
        self._closing.set()
        self._thread.join()
        self.node.destroy_node()
        rclpy.shutdown(context=self._context)
        assert not any("Traceback" in program.output for program in self._programs)
