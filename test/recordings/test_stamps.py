"""The stamps of a folder of scans, in its names and in its times.txt."""

from datetime import datetime, timezone

import numpy as np
import pytest

from learned_odom import InputError, open_recording
from learned_odom.support.notes import Notes

# They cross a minute, and begin with a fraction that has a leading zero.
STAMPS = [1_700_000_038_087_000_000 + k * 100_000_000 for k in range(25)]


def dated(form):
    return lambda k, ns: datetime.fromtimestamp(ns / 1e9, timezone.utc).strftime(form)


def numbered(k, _):
    return f"{k:06d}"


def read(folder, name=numbered, line=None, header="", stamps=STAMPS):
    """Each scan's stamp and its true number."""
    folder.mkdir(exist_ok=True)
    for k, stamp_ns in enumerate(stamps):
        np.full((1, 4), k, "f4").tofile(folder / f"{name(k, stamp_ns)}.bin")
    if line:
        rows = (line(k, *divmod(stamp_ns, 10**9)) for k, stamp_ns in enumerate(stamps))
        (folder / "times.txt").write_text("\n".join([header, *rows]))
    scans = list(open_recording(folder, notes=Notes(None)).measurements())
    assert [scan.points[0, 0] for scan in scans] == list(range(len(stamps)))
    return np.array([scan.stamp_ns for scan in scans])


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d-%H-%M-%S.%f",
        "scan_%Y%m%d_%H%M%S_%f",
        "%Y%m%d%H%M%S%f",
        "%Y-%m-%dT%H-%M-%S,%fZ",
        "%Y.%m.%d at %H.%M.%S.%f",
    ],
)
def test_names_give_their_date_and_time(form, tmp_path):
    assert read(tmp_path, dated(form)).tolist() == STAMPS


@pytest.mark.parametrize("form", ["%d-%m-%Y_%H-%M-%S.%f", "%Hh%Mm%Ss%f"])
def test_names_with_no_sure_date_give_the_time_of_day(form, tmp_path):
    assert read(tmp_path, dated(form)).tolist() == [ns % (86_400 * 10**9) for ns in STAMPS]


@pytest.mark.parametrize("form", ["2023-11-14-22-13-58_{:04d}", "%Y%m%d%H%M%S_{:04d}"])
def test_a_count_after_a_date_is_no_fraction(form, tmp_path):
    stamps = read(tmp_path, lambda k, ns: dated(form.format(k))(k, ns))
    assert stamps.tolist() == [k * 10**8 for k in range(25)]


def test_a_sessions_date_does_not_hide_the_stamp(tmp_path):
    stamps = read(tmp_path, lambda _, ns: f"n015-2018-07-24-11-22-45+0800__LIDAR__{ns // 1000}")
    assert stamps.tolist() == STAMPS


def test_names_whose_stamps_begin_again_are_refused_unless_a_file_gives_them(tmp_path):
    with pytest.raises(InputError, match="do not show which number is the stamp"):
        read(tmp_path, dated("%M_%S.%f"))
    assert read(tmp_path, dated("%M_%S.%f"), lambda k, s, ns: f"{s}.{ns:09d}").tolist() == STAMPS


def test_a_file_beside_the_folder_wins_over_the_names_if_it_has_a_row_for_each(tmp_path):
    for count, expected in ((25, [k * 10**8 for k in range(25)]), (30, STAMPS)):
        (tmp_path / "times.txt").write_text("".join(f"{k / 10}\n" for k in range(count)))
        assert read(tmp_path / "scans", lambda _, ns: ns).tolist() == expected


TABLES = [
    ("timestamp,frame", lambda k, s, ns: f"{s}.{ns:09d},{k}"),
    ("", lambda k, s, ns: f"{s}.{ns:09d},{k}"),
    ("", lambda k, s, ns: f"{5 * k} {s}{ns:09d} {30000 + k * k} {k / 7}"),
    ("sec,nanosec", lambda k, s, ns: f"{s},{ns}"),
    ("sec;nanosec", lambda k, s, ns: f"{s}.0;{ns}.0"),
    ("# seq nsecs secs", lambda k, s, ns: f"{k} {ns} {s}"),
    ("", lambda k, s, ns: f"{s} {ns}"),
    ("", lambda k, s, ns: f"{s},{ns // 10**6:03d}"),
    ("timestamp", lambda k, s, ns: f"{s},{ns // 10**6:03d}"),
    ("", lambda k, s, ns: f"{k} {s},{ns // 10**6:03d}"),
    ("", lambda k, s, ns: f"{s:,}.{ns:09d}"),
    ("host;stamp [ms]", lambda k, s, ns: f"{s + k}.5;{s * 1000 + ns // 10**6}"),
    ("file,time", lambda k, s, ns: f"{k:06d}.bin,{s}.{ns:09d}"),
    ("", lambda k, s, ns: dated("%Y-%m-%d %H:%M:%S,%f")(k, s * 10**9 + ns)),
    ("", lambda k, s, ns: dated(f"%Y-%m-%dT%H:%M:%S.%fZ,{k}")(k, s * 10**9 + ns)),
]


@pytest.mark.parametrize(("header", "line"), TABLES)
def test_a_table_gives_its_stamps_and_not_its_last_column(header, line, tmp_path):
    assert read(tmp_path, line=line, header=header).tolist() == STAMPS


def test_decimal_commas_may_count_from_zero(tmp_path):
    stamps = read(tmp_path, line=lambda k, *_: f"{k // 10},{k % 10}")
    assert stamps.tolist() == [k * 10**8 for k in range(25)]


def test_rows_that_name_their_files_give_the_order(tmp_path):
    def name(k, _=0):
        return "qwertzuiopasdfghjklyxcvbn"[k]

    stamps = read(tmp_path, name, lambda k, s, ns: f"{s}.{ns:09d} scans/{name(k)}.bin")
    assert stamps.tolist() == STAMPS


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (lambda k, s, ns: f"{s}.{ns:09d} {s + 1}.{ns:09d}", "columns 1 and 2 could each be"),
        (lambda k, s, ns: f"{s},{k}", "no column rises like"),
        (lambda k, s, ns: f"{k},01/02/2024 10:00:{k:02d}", "day and month are not clear"),
        (lambda k, s, ns: f"{k},{s}.{ns}s", "no column rises like"),
    ],
)
def test_a_table_that_does_not_show_its_stamps_is_refused(line, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, line=line)
