"""The `bag` and `out` parameters: a recording through the nodes, and a result folder from them."""

import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from learned_odom.recordings.opening import open_recording
from learned_odom.recordings.publishing import Pace
from learned_odom.recordings.recording import Recording, arrival_ns
from learned_odom.recordings.selection import sensors_to_read
from learned_odom.results.result_folder import ResultFolder
from learned_odom.results.tables import summary_rows, verdict_row
from learned_odom.ros.inference_node import InferenceNode
from learned_odom.ros.preprocess_node import PreprocessNode
from learned_odom.runs.closing import close_run
from learned_odom.sensors.extrinsics import DEFAULT_BASE
from learned_odom.sensors.measurements import Measurement
from learned_odom.support.errors import LearnedOdomError, OutputError


class Recorder:
    """Writes a node's estimates as `run` would."""

    def __init__(self, node: InferenceNode, out: Path, recording: Recording | None = None) -> None:
        self._node, self._recording = node, recording
        self._config = node.config
        self._results = ResultFolder(
            out,
            self._config,
            recording.T_base_kitti if recording else None,
            prior=node.localisation.prior if node.localisation else None,
        )
        self._failure: BaseException | None = None
        node.on_result = lambda r: self._write(self._results.add, r.estimate, r.observation)
        if node.localisation:
            node.localisation.on_placement = partial(self._write, self._results.add_placement)

    def _write(self, add: Callable[..., None], *arguments: object) -> None:
        try:
            if self._failure is None:
                add(*arguments)
        except OutputError as error:
            self._failure = error
            self._node.get_logger().error(str(error))

    def close(self, stopped: BaseException | None = None) -> None:
        node, recording = self._node, self._recording
        name, truth = (recording.name, recording.truth) if recording else ("the live topics", None)
        if node.localisation:
            node.localisation.close()
        with self._results:
            outcome = close_run(
                self._results,
                name,
                self._config,
                node.pipeline.provider,
                node.notes,
                truth,
                stopped or self._failure,
                recording.kitti_stamps_ns if recording else None,
            )
        for label, value in [
            verdict_row(outcome.summary),
            *summary_rows(outcome.summary),
            ("Results", str(outcome.folder.resolve())),
        ]:
            node.get_logger().info(f"{label}: {value}")
        if isinstance(outcome.stopped, LearnedOdomError):
            raise outcome.stopped


class Replay:
    """Plays at the recording's own pace, or slower: it drops nothing, so the poses are `run`'s."""

    def __init__(
        self, preprocess: PreprocessNode, inference: InferenceNode, on_end: Callable[[], None]
    ) -> None:
        self._preprocess, self._inference, self._on_end = preprocess, inference, on_end
        config, notes = inference.config, inference.notes
        self._recording = open_recording(config.bag, config, notes)
        self._sensors = sensors_to_read(self._recording, config, inference.pipeline.plan, notes)
        inference.pipeline.mount(self._recording.rig)
        out = (
            Path(config.out).expanduser()
            if config.out
            else Path("results") / Path(config.bag).resolve().stem
        )
        self._recorder = Recorder(inference, out, self._recording)
        self._stopped: BaseException | None = KeyboardInterrupt()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._play, daemon=True)
        self._thread.start()

    def _play(self) -> None:
        inference = self._inference
        base = self._recording.base_frame or inference.config.base_frame or DEFAULT_BASE
        try:
            for result in inference.pipeline.run(self._paced()):
                if self._stop.is_set():
                    return
                inference.publish(result, base, base, time.monotonic() - result.step_ms / 1000)
                self._preprocess.show(result.group, base)
            self._stopped = self._stopped if self._stop.is_set() else None
        except LearnedOdomError as error:
            self._stopped = error
        finally:
            self._on_end()

    def _paced(self) -> Iterator[Measurement]:
        inference, pace = self._inference, Pace(1.0)
        for measurement in self._recording.measurements(self._sensors):
            if self._stop.wait(pace.delay(arrival_ns(measurement))):
                return
            yield measurement
            if samples := inference.pipeline.fresh_motion():
                inference.put_motion([samples])

    def close(self) -> None:
        self._stop.set()
        self._thread.join(0.5)
        self._recorder.close(self._stopped)
