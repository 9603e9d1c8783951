"""What was heard, against the truth and the targets."""

from dataclasses import dataclass, field

import numpy as np

from benchmarks.soak.drive import LAP_S, true_poses
from benchmarks.soak.faults import KILLED, LEAD_S, RECOVERY_S, Fault
from learned_odom.arrays import Array
from learned_odom.geometry.se3 import inverse

MAX_JUMP_M, MAX_SILENCE_S = 0.1, 0.3
# The map for `save_map` and the allocator's pools fill up, and then stay.
MAX_GROWTH_MB = 30.0
MEMORY_PERIOD_S = 10
_COLUMNS = (
    "Fault",
    "Times",
    "Longest silence of TF, s",
    "Largest jump, cm",
    "Median latency, ms",
    "Longest latency, ms",
)


@dataclass
class Stream:
    """For each message: its stamp in seconds from the start, its pose, and when it was heard."""

    stamps_s: list[float] = field(default_factory=list)
    poses: list[Array] = field(default_factory=list)
    heard_s: list[float] = field(default_factory=list)

    def add(self, stamp_s: float, pose: Array, heard_s: float) -> None:
        self.poses.append(pose)
        self.heard_s.append(heard_s)
        self.stamps_s.append(stamp_s)

    def steps(self, faults: list[Fault]) -> tuple[Array, Array, Array]:
        """From each message to the next: its stamp, its jump (m) and the silence (s)."""
        stamps, poses = np.array(self.stamps_s), np.array(self.poses)
        ours, true = ((inverse(p[:-1]) @ p[1:])[:, :3, 3] for p in (poses, true_poses(stamps)))
        jumps, silences = np.linalg.norm(ours - true, axis=1), np.diff(self.heard_s)
        # A dead node is silent and misses the motion, so it may go on from anywhere along it.
        for fault in (each for each in faults if each.name == KILLED):
            near = np.flatnonzero(np.abs(stamps[:-1] - fault.start_s) < LEAD_S)
            down = near[np.diff(stamps)[near].argmax()]
            path = true_poses(np.arange(stamps[down], stamps[down + 1], 0.005))
            places = (inverse(path[0]) @ path)[:, :3, 3]
            jumps[down], silences[down] = np.linalg.norm(places - ours[down], axis=1).min(), 0.0
        return stamps[1:], jumps, silences


@dataclass
class Record:
    """`sent_s` is when each scan was published, by its tenth of a second from the start.

    `memory` holds, for each life of the node, its resident megabytes every `MEMORY_PERIOD_S`.
    """

    tf: Stream = field(default_factory=Stream)
    odometry: Stream = field(default_factory=Stream)
    sent_s: dict[int, float] = field(default_factory=dict)
    latencies: list[tuple[float, float]] = field(default_factory=list)
    memory: list[list[float]] = field(default_factory=lambda: [[]])


def _during(stamps_s: Array, faults: list[Fault]) -> Array:
    return np.any([(stamps_s > f.start_s) & (stamps_s < f.end_s + RECOVERY_S) for f in faults], 0)


def report(record: Record, faults: list[Fault]) -> bool:
    """Prints the table, and returns whether the targets are met."""
    (tf_s, tf_jumps, silences), (odom_s, odom_jumps, _) = (
        stream.steps(faults) for stream in (record.tf, record.odometry)
    )
    stamps_s, jumps = np.append(tf_s, odom_s), np.append(tf_jumps, odom_jumps)
    scans_s, latencies = np.transpose(record.latencies)
    print(f"| {' | '.join(_COLUMNS)} |\n{'|---' * len(_COLUMNS)}|")
    for name in sorted({fault.name for fault in faults}):
        own = [fault for fault in faults if fault.name == name]
        late = 1000 * latencies[_during(scans_s, own)]
        print(
            f"| {name} | {len(own)} | {silences[_during(tf_s, own)].max(initial=0):.2f} "
            f"| {100 * jumps[_during(stamps_s, own)].max(initial=0):.1f} "
            f"| {np.median(late):.0f} | {late.max(initial=0):.0f} |"
        )
    silence = silences[_during(tf_s, faults)].max()
    verdicts = {
        f"Largest jump: {100 * jumps.max():.1f} cm": jumps.max() <= MAX_JUMP_M,
        f"Longest silence of TF: {silence:.2f} s": silence <= MAX_SILENCE_S,
        f"Last pose: at {tf_s[-1]:.0f} s": tf_s[-1] > max(record.sent_s) / 10 - 1,
    }
    print()
    # The maps grow during the first lap.
    if len(life := max(record.memory, key=len)[LAP_S // MEMORY_PERIOD_S :]) > 1:
        span = f"{life[0]:.0f} MB after a lap, {life[-1]:.0f} MB"
        text = f"Memory in the node's longest life: {span} {MEMORY_PERIOD_S * (len(life) - 1)} s on"
        verdicts[text] = life[-1] - life[0] <= MAX_GROWTH_MB
    else:
        print("Memory: the node never lived for long enough to tell.")
    for text, is_met in verdicts.items():
        print(f"{text} ({'met' if is_met else 'MISSED'})")
    return all(verdicts.values())
