"""Running a bench into its folder."""

import fcntl
import json
import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from learned_odom.bench import table
from learned_odom.bench.jobs import Failure, run_jobs
from learned_odom.bench.page import render_bench
from learned_odom.bench.plan import Trial
from learned_odom.bench.submission import submissions
from learned_odom.bench.trials import Result, code_digest, run_trial
from learned_odom.results.result_folder import check_folder
from learned_odom.support.errors import OutputError

FORMAT_VERSION = 1
INDEX, PAGE = "bench.json", "bench.html"
_TABLES = {"table.md": table.markdown, "table.csv": table.csv, "table.tex": table.latex}
_FAILURES = {
    Failure.TIMED_OUT: "It used up its CPU time. Raise --limit.",
    Failure.STALLED: "It waited, and used no CPU time. Check that its disk answers.",
    Failure.CRASHED: "Its process died. If the memory ran out, lower --jobs.",
}


@dataclass(frozen=True)
class Bench:
    rows: list[table.Row]
    notes: list[str]


def _replace(path: Path, data: str | bytes) -> None:
    unfinished = path.with_name(f"unfinished-{path.name}")
    unfinished.write_bytes(data.encode(errors="replace") if isinstance(data, str) else data)
    unfinished.replace(path)


def _write_index(out: Path, rows: list[table.Row]) -> None:
    index = {"format_version": FORMAT_VERSION, "runs": [asdict(row) for row in rows]}
    _replace(out / INDEX, json.dumps(index, indent=1) + "\n")


def _holds_a_bench(out: Path) -> bool:
    try:
        return set(json.loads((out / INDEX).read_bytes())) == {"format_version", "runs"}
    except (OSError, ValueError, TypeError):
        return False


@contextmanager
def _claimed(out: Path) -> Iterator[None]:
    """The folder holds nothing of the user's to lose, and no other bench is writing to it."""
    check_folder(out)
    out.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(out, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OutputError(f"A bench is running in {out}. Choose another --out.") from None
        if not _holds_a_bench(out):
            patterns = (INDEX, PAGE, *_TABLES, "runs", "kitti-*.zip")
            if taken := [path.name for pattern in patterns for path in out.glob(pattern)]:
                raise OutputError(
                    f"{out} holds a {taken[0]} that is of no earlier bench. Choose another --out."
                )
            _write_index(out, [])
        yield
    finally:
        os.close(descriptor)


def _write(results: table.Results, out: Path) -> Bench:
    rows, notes = [table.row_of(*each) for each in results.items()], []
    _write_index(out, rows)
    for name, render in _TABLES.items():
        _replace(out / name, render(rows))
    for name, archive, note in submissions(results, out):
        notes.append(note)
        if archive:
            _replace(out / name, archive)
        else:
            # An earlier one would pass for this bench's.
            (out / name).unlink(missing_ok=True)
    _replace(out / PAGE, render_bench(results, rows, notes))
    return Bench(rows, notes)


def run_bench(
    trials: list[Trial],
    out: Path,
    at_once: int,
    limit_s: float = 0.0,
    on_result: Callable[[Trial, Result], object] = lambda *_: None,
) -> Bench:
    """Each run is kept as it ends. The tables and the page are written after the last."""
    with _claimed(out):
        code, results = code_digest(), {}
        jobs = {trial: partial(run_trial, trial, out, code) for trial in trials}
        with closing(run_jobs(jobs, at_once, limit_s)) as answers:
            for trial, answer in answers:
                results[trial] = (
                    Result(_FAILURES[answer]) if isinstance(answer, Failure) else answer
                )
                on_result(trial, results[trial])
        return _write({trial: results[trial] for trial in trials}, out)
