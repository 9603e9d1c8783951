"""Runs benchmark suites, prints their tables, and writes them into the manual."""

import argparse
import sys
from fnmatch import fnmatchcase

from benchmarks.experiments import run_experiments
from benchmarks.manual import write_table
from benchmarks.recordings import DATA
from benchmarks.suites import SUITES


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help="with none, they are listed")
    parser.add_argument("--cases", nargs="+", metavar="PATTERN", help="run these and write nothing")
    parser.add_argument("--jobs", type=int, default=2, help="cases at once, unless they are timed")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"There is no suite {min(unknown)}. Choose from {', '.join(SUITES)}.")
    if arguments.jobs < 1:
        parser.error("--jobs must be at least 1.")
    if not arguments.suites:
        for name, suite in SUITES.items():
            print(f"{name}: {'; '.join(case for each in suite for case in each.cases)}\n")
        return 0
    chosen, patterns = {}, arguments.cases or ["*"]
    for experiment in (each for name in arguments.suites for each in SUITES[name]):
        if cases := [c for c in experiment.cases if any(fnmatchcase(c, p) for p in patterns)]:
            chosen[experiment] = cases
    if not chosen:
        parser.error("No case matches --cases. With no suite, the command lists them.")
    has_data, is_sound = (DATA / "field").is_dir(), True
    if not has_data:
        print("LEARNED_ODOM_DATA holds no recordings, so no table is written.", file=sys.stderr)
    for tables, has_failed in run_experiments(chosen, arguments.jobs):
        is_sound &= not has_failed
        for name, text in tables.items():
            print(f"{name}\n\n{text}\n", flush=True)
            if has_data and not arguments.cases:
                write_table(name, text)
    return 0 if is_sound else 1


if __name__ == "__main__":
    sys.exit(main())
