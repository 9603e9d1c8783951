"""`python -m benchmarks`, with stand-ins for the suites, and the tables that the manual holds."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from benchmarks import __main__ as benchmarks
from benchmarks import manual
from benchmarks.experiments import Experiment, case_rows, run_apart
from benchmarks.runs import drift_cell
from benchmarks.suites import SUITES
from learned_odom.bench.jobs import Failure

PAGE = "Above\n<!-- table a -->\nold\n<!-- end -->\nBetween\n<!-- table b -->\n<!-- end -->\n"
GOOD, BAD = partial(dict, Figure="1"), partial(int, "no number")
ROWS = case_rows("Case")


@pytest.fixture
def page(tmp_path, monkeypatch):
    (path := tmp_path / "page.md").write_text(PAGE)
    monkeypatch.setattr(manual, "PAGES", [path])
    return path


@pytest.fixture
def run(page, tmp_path, monkeypatch):
    def run(suite, *options):
        monkeypatch.setattr(benchmarks, "SUITES", {"suite": suite})
        monkeypatch.setattr("sys.argv", ["benchmarks", "suite", *options])
        return benchmarks.main()

    (tmp_path / "field").mkdir()
    monkeypatch.setattr(benchmarks, "DATA", tmp_path)
    return run


def test_the_manual_marks_every_table_of_the_suites_and_no_other():
    written = [name for suite in SUITES.values() for each in suite for name in each.tables]
    pages = [manual.ROOT / "README.md", *(manual.ROOT / "docs").glob("*.md")]
    begun = [n for p in pages for n in re.findall(r"^<!-- table (\S+)", p.read_text(), re.M)]
    marked = [name for page in manual.PAGES for name in manual.BLOCK.findall(page.read_text())]
    assert sorted(begun) == sorted(marked) == sorted(written) == sorted(set(written))


def test_a_whole_run_replaces_its_own_table_and_nothing_else(run, page):
    cases = {"x": GOOD, "y": partial(run_apart, partial(dict, Other="2"))}
    assert run([Experiment(cases, {"a": ROWS})]) == 0
    table = "| Case | Figure | Other |\n| --- | --- | --- |\n| x | 1 |  |\n| y |  | 2 |"
    assert page.read_text() == PAGE.replace("old", f"\n{table}\n")


def test_a_partial_run_prints_and_writes_nothing(run, page, capsys):
    assert run([Experiment({"x": GOOD, "y": BAD}, {"a": ROWS})], "--cases", "x*") == 0
    assert "| x | 1 |" in capsys.readouterr().out and page.read_text() == PAGE


def test_nothing_is_written_without_the_real_recordings(run, page, tmp_path):
    (tmp_path / "field").rmdir()
    run([Experiment({"x": GOOD}, {"a": ROWS})])
    assert page.read_text() == PAGE


def test_a_failed_case_is_named_under_its_table(run, page):
    assert run([Experiment({"x": GOOD, "y": BAD}, {"a": ROWS})]) == 1
    assert "| x | 1 |\n\nThe case `y` crashed and is left out." in page.read_text()


@pytest.mark.parametrize(("case", "rows"), [(BAD, ROWS), (GOOD, lambda _: 1 / 0)])
def test_a_failed_table_stays_as_it_was_and_the_others_are_written(run, page, case, rows):
    suite = [Experiment({"x": case}, {"a": rows}), Experiment({"y": GOOD}, {"b": ROWS}, True)]
    assert run(suite) == 1
    assert "\nold\n" in page.read_text() and "| y | 1 |" in page.read_text()


def test_a_peers_failure_is_a_cell():
    assert [drift_cell(each, 3) for each in (Failure.CRASHED, 1.5)] == ["crashed", "1.500"]


def test_writers_at_the_same_time_keep_each_others_tables(page):
    names = [f"t{number}" for number in range(200)]
    page.write_text("".join(f"<!-- table {name} -->\n<!-- end -->\n" for name in names))
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(manual.write_table, names, ["new"] * len(names)))
    assert page.read_text().count("new") == len(names)
