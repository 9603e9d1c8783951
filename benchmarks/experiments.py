"""Cases that each run in a process of their own, and the tables that their results make."""

import multiprocessing
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from learned_odom.bench.jobs import Failure, run_jobs
from learned_odom.results.markup import markdown_table

# The cells, by their columns' headings.
Row = dict[str, str]
# Makes its rows from the results of some cases, by name.
Table = Callable[[dict[str, Any]], Iterable[Row]]
_Answer = TypeVar("_Answer")


@dataclass(frozen=True, eq=False)
class Experiment:
    cases: Mapping[str, "partial[Any]"]
    tables: Mapping[str, Table]
    is_timed: bool = False


def case_rows(heading: str) -> Table:
    """The table of cases whose results are rows already."""
    return lambda results: ({heading: case} | row for case, row in results.items())


def run_apart(job: "partial[_Answer]", limit_s: float = 0.0) -> _Answer | Failure:
    """In a fresh process, also from within a case."""
    # A case's process is a daemon, which multiprocessing allows no children.
    multiprocessing.current_process().daemon = False
    [(_, answer)] = run_jobs({0: job}, limit_s=limit_s, fresh=True)
    return answer


def _tables(experiment: Experiment, answers: dict[str, Any]) -> tuple[dict[str, str], bool]:
    """A failed case is named under each table, so that no table looks better for its absence."""
    failures = {case: each for case, each in answers.items() if isinstance(each, Failure)}
    results = {case: each for case, each in answers.items() if case not in failures}
    notes = [f"The case `{case}` {each.value} and is left out." for case, each in failures.items()]
    tables, has_failed = {}, bool(failures)
    for name, rows_of in experiment.tables.items() if results else ():
        try:
            rows = list(rows_of(results))
        # The cases of other tables are still running.
        except Exception:
            traceback.print_exc()
            rows, has_failed = [], True
        if header := list(dict.fromkeys(heading for row in rows for heading in row)):
            cells = ([row.get(heading, "") for heading in header] for row in rows)
            tables[name] = "\n\n".join([markdown_table(header, cells), *notes])
    return tables, has_failed


def run_experiments(
    chosen: Mapping[Experiment, list[str]], at_once: int
) -> Iterator[tuple[dict[str, str], bool]]:
    """As each experiment ends: its tables by name, and whether any part of it failed."""
    answers: dict[Experiment, dict[str, Any]] = {experiment: {} for experiment in chosen}
    for is_timed in (False, True):
        jobs = {
            (experiment, case): experiment.cases[case]
            for experiment, cases in chosen.items()
            for case in cases
            if experiment.is_timed == is_timed
        }
        for (experiment, case), answer in run_jobs(jobs, 1 if is_timed else at_once):
            ending = answer.value if isinstance(answer, Failure) else "done"
            print(f"{case}: {ending}", file=sys.stderr)
            found = answers[experiment]
            found[case] = answer
            if len(found) == len(chosen[experiment]):
                yield _tables(experiment, {name: found[name] for name in chosen[experiment]})
