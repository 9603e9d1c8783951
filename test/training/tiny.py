"""The smallest training run."""

from learned_odom.training.checkpoints import load_checkpoint

# This variant has no batch normalisation, which a CPU cannot share among processes.
TINY = [
    "network.inputs=imu", "window=2", "unroll=0", "data.worlds=3", "data.validation_worlds=1",
    "data.clips_per_world=2", "data.degrade=[]", "batch_size=2", "precision=32-true", "epochs=12",
]  # fmt: skip


def training(folder, examples, *changes, workers=0):
    settings = [part for assignment in (*TINY, *changes) for part in ("--set", assignment)]
    places = ["--out", str(folder), "--cache", str(examples)]
    chosen = [] if workers is None else ["--workers", str(workers)]
    return ["train", "selective_compact", *places, *chosen, *settings]


def largest_difference(first, second):
    ours, theirs = (
        load_checkpoint(folder / "last.ckpt")[1]["state_dict"] for folder in (first, second)
    )
    return max(float((ours[key] - theirs[key]).abs().max()) for key in theirs)
