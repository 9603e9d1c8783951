import struct
import subprocess
import sys

import laspy
import lzf
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from learned_odom import InputError, Scan, open_recording
from learned_odom.recordings.scan_files import read_records
from learned_odom.support.notes import Notes
from test.drives import street

LAYOUT = [("x", "<f4"), ("y", "<f4"), ("z", "<f4"), ("ring", "<u2"), ("timestamp", "<f8")]


def scans():
    return [m for m in street(1.0).measurements() if isinstance(m, Scan)][:3]


def records_of(scan):
    records = np.zeros(len(scan.points), LAYOUT)
    records["x"], records["y"], records["z"] = scan.points.T
    records["timestamp"] = scan.stamp_ns / 1e9 + scan.times.astype(float)
    return records


def as_text(records):
    return "".join(" ".join(map(repr, row)) + "\r\n" for row in records.tolist()).encode()


def pcd(records, encoding, count=None):
    count = count or len(records)
    header = (
        "# .PCD v0.7\nVERSION 0.7\nFIELDS x y z ring timestamp\nSIZE 4 4 4 2 8\nTYPE F F F U F\n"
        f"COUNT 1 1 1 1 1\nWIDTH {count}\nHEIGHT 1\nPOINTS {count}\nDATA {encoding}\n"
    )
    columns = b"".join(records[name].tobytes() for name, _ in LAYOUT)
    packed = lzf.compress(columns, 2 * len(columns))
    bodies = {"ascii": as_text(records), "binary": records.tobytes()}
    return header.encode() + bodies.get(
        encoding, struct.pack("<II", len(packed), count * 22) + packed
    )


def ply(records, encoding, count=None):
    header = (
        f"ply\nformat {encoding} 1.0\ncomment a scan\nelement vertex {count or len(records)}\n"
        "property float x\nproperty float y\nproperty float z\nproperty ushort ring\n"
        "property double timestamp\nelement face 0\n"
        "property list uchar int vertex_indices\nend_header\n"
    )
    binary = records.byteswap() if "big" in encoding else records
    return header.encode() + (as_text(records) if encoding == "ascii" else binary.tobytes())


FORMS = [(pcd, e) for e in ("ascii", "binary", "binary_compressed")]
FORMS += [(ply, e) for e in ("ascii", "binary_little_endian", "binary_big_endian")]


@pytest.mark.parametrize(("write", "encoding"), FORMS)
def test_points_and_their_times_come_back(write, encoding, tmp_path):
    for number, scan in enumerate(scans()):
        (tmp_path / f"scan{number + 9}.{write.__name__}").write_bytes(
            write(records_of(scan), encoding)
        )
    for read, scan in zip(open_recording(tmp_path).measurements(), scans(), strict=True):
        assert np.array_equal(read.points, scan.points)
        assert np.abs((read.stamp_ns - scan.stamp_ns) / 1e9 + read.times - scan.times).max() < 1e-5


HEADER = "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH 2\nHEIGHT 1\nPOINTS 2\n"
TEXT = "DATA ascii\n1 2 3\n4 5 6\n"
FLOATS = np.arange(1, 7, dtype="<f4").tobytes()
PADDED = np.array([[1, 2, 3, 0, 7, 8, 0], [4, 5, 6, 0, 7, 8, 0]], "<f4").tobytes()
PCD_DIALECTS = {
    "version 5": ("VERSION .5\n" + HEADER + TEXT).encode(),
    "no count": (HEADER.replace("COUNT 1 1 1\n", "") + TEXT).encode(),
    "no points line": (HEADER.replace("POINTS 2\n", "") + TEXT).encode(),
    "no width": (HEADER.replace("WIDTH 2\nHEIGHT 1\n", "") + TEXT).encode(),
    "lower case": (HEADER + TEXT).lower().encode(),
    "bom and crlf": (HEADER + TEXT).replace("\n", "\r\n").encode("utf-8-sig"),
    "an accent in a comment": ("# é\n" + HEADER + TEXT).encode("cp1252"),
    "tabs and padding": (HEADER + "DATA ascii\n 1\t2  3 \n\n4 5 6 \nend\n").encode(),
    "integers as decimals": (HEADER.replace("F F F", "F F U") + TEXT[:-1] + ".0").encode(),
    "bytes after the points": (HEADER + "DATA binary\n").encode() + FLOATS + bytes(99),
    "padding and a vector": (
        b"FIELDS x y z _ n[] _\nSIZE 4 4 4 1 4 1\nTYPE F F F U F U\nCOUNT 1 1 1 4 2 4\nPOINTS 2\n"
        b"DATA binary\n" + PADDED
    ),
}


@pytest.mark.parametrize("dialect", PCD_DIALECTS)
def test_pcd_files_of_other_writers_are_read(dialect, tmp_path):
    (tmp_path / "scan.pcd").write_bytes(PCD_DIALECTS[dialect])
    assert read_records(tmp_path / "scan.pcd")[["x", "y", "z"]].tolist() == [(1, 2, 3), (4, 5, 6)]


@pytest.mark.parametrize("count", [0, 1])
def test_a_pcd_file_may_hold_one_point_or_none(count, tmp_path):
    (tmp_path / "scan.pcd").write_text(HEADER.replace("2", str(count)) + TEXT)
    assert read_records(tmp_path / "scan.pcd").shape == (count,)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + "DATA ascii\n1.000 2.000 3.000\n", "claims 2 points"),
        (HEADER + "DATA zip\n", "data line is wrong"),
        (HEADER.replace("F F F", "F F S") + "DATA binary\n", "type line is wrong"),
        (HEADER.replace("1 1 1", "1 1 999999999") + TEXT, "not those of a scan"),
        (HEADER, "does not end"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_pcd_file_gets_its_cause(text, cause, tmp_path):
    (tmp_path / "scan.pcd").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_records(tmp_path / "scan.pcd")


@pytest.mark.parametrize("columns", [3, 4, 5])
def test_the_columns_of_bin_files_are_found_even_when_every_count_divides_them(columns, tmp_path):
    for number, scan in enumerate(scans()):
        table = np.column_stack(
            [scan.points, 255 * scan.intensities, np.arange(len(scan.points)) % 16]
        )
        table[:3000, :columns].astype("<f4").tofile(
            tmp_path / f"n015__LIDAR_TOP__15324029{number}7647951.pcd.bin"
        )
    read = list(open_recording(tmp_path).measurements())
    assert np.array_equal(read[1].points, scans()[1].points[:3000])
    assert read[1].stamp_ns == 1532402917647951000


TIMES = [
    "0.0\n0.1\n0.25\n",
    "\ufefftime\r\n0\r\n\r\n1.0e-01\r\n.25",
    "# index, stamp\n0,0\n1,100\n2,250\n",
    "0;0,0\n1;0,1\n2;0,25\n",
    "1700000000000000000\n1700000000100000000\n1700000000250000000\n",
    "2011-09-26 13:10:51.0\n2011-09-26 13:10:51.1\n2011-09-26 13:10:51.250000000\n\n",
]


@pytest.mark.parametrize("text", TIMES)
def test_times_are_read_as_people_save_them(text, tmp_path):
    for number, scan in enumerate(scans()):
        np.column_stack([scan.points, scan.intensities]).tofile(tmp_path / f"{number:06d}.bin")
    (tmp_path / "times.txt").write_bytes(text.encode())
    assert np.diff([m.stamp_ns for m in open_recording(tmp_path).measurements()]).tolist() == [
        10**8,
        15 * 10**7,
    ]


def test_too_few_times_are_refused_and_a_damaged_scan_is_skipped(tmp_path):
    for number, scan in enumerate(scans()):
        (tmp_path / f"{number}.pcd").write_bytes(
            pcd(records_of(scan), "binary")[: 500 if number == 1 else None]
        )
    notes = Notes(None)
    assert len(list(open_recording(tmp_path, notes=notes).measurements())) == 2
    assert "1.pcd is damaged" in notes.warnings["skipped: unreadable"]
    (tmp_path / "times.txt").write_text("0\n0.1\n")
    with pytest.raises(InputError, match="2 stamps for 3 files"):
        open_recording(tmp_path)


@given(st.sampled_from(FORMS), st.integers(0, 600), st.binary(max_size=8), st.booleans())
def test_damaged_bytes_give_points_or_our_own_error(tmp_path_factory, form, place, junk, cut):
    write, encoding = form
    data = write(records_of(scans()[0])[:20], encoding)
    path = tmp_path_factory.getbasetemp() / f"damaged.{write.__name__}"
    path.write_bytes(data[:place] + junk + (b"" if cut else data[place + len(junk) :]))
    try:
        assert len(read_records(path)) <= 20
    except InputError as error:
        assert len(str(error)) < 400  # noqa: PT017


def test_a_header_that_claims_too_much_allocates_nothing(tmp_path):
    for number, (write, encoding) in enumerate(FORMS):
        (tmp_path / f"{number}.{write.__name__}").write_bytes(
            write(records_of(scans()[0])[:20], encoding, 9_999_999)
        )
    script = """
import pathlib, resource, sys
from learned_odom import InputError
from learned_odom.recordings.scan_files import read_records
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (50 << 20),) * 2)
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        read_records(path)
    except InputError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert done.stdout.count("claims 9999999 points") == len(FORMS), done.stderr


@pytest.mark.parametrize("ending", [b"\r", b"\r\n"])
@pytest.mark.parametrize(("write", "encoding"), FORMS)
def test_any_line_ending_is_read(write, encoding, ending, tmp_path):
    records, path = records_of(scans()[0])[:50], tmp_path / f"scan.{write.__name__}"
    # A binary body that begins with a line feed must keep it.
    records.view(np.uint8)[0] = 10
    whole = write(records, encoding)
    end = (
        len(whole)
        if encoding == "ascii"
        else whole.index(b"\n", whole.index(b"DATA" if write is pcd else b"end_h")) + 1
    )
    path.write_bytes(whole[:end].replace(b"\r", b"").replace(b"\n", ending) + whole[end:])
    assert read_records(path).tolist() == records.tolist()


def write_las(path, scan, time_type=0, shift_s=0):
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.scales, header.offsets = [1e-4] * 3, [100.0, 0.0, -7.0]
    las = laspy.LasData(header)
    las.x, las.y, las.z = scan.points.T.astype(float)
    las.gps_time = records_of(scan)["timestamp"] + shift_s
    las.header.global_encoding.gps_time_type = laspy.header.GpsTimeType(time_type)
    las.write(path)


@pytest.mark.parametrize("suffix", ["las", "laz"])
def test_las_files_give_their_points_and_times_and_a_cut_one_is_skipped(suffix, tmp_path):
    for number, scan in enumerate(scans()):
        write_las(last := tmp_path / f"{number}.{suffix}", scan)
    last.write_bytes(last.read_bytes()[:5000])
    notes = Notes(None)
    read = list(open_recording(tmp_path, notes=notes).measurements())
    for ours, theirs in zip(read, scans()[:2], strict=True):
        assert np.abs(ours.points - theirs.points).max() < 1e-4
        times = (ours.stamp_ns - theirs.stamp_ns) / 1e9 + ours.times
        assert np.abs(times - theirs.times).max() < 1e-5
    assert f"2.{suffix} is damaged" in notes.warnings["skipped: unreadable"]


@pytest.mark.parametrize("shift_s", [18 - 315_964_800 - 10**9, 0])
def test_adjusted_gps_time_becomes_unix_time_unless_it_already_is(shift_s, tmp_path):
    write_las(tmp_path / "0.las", scans()[0], 1, shift_s)
    (read,) = open_recording(tmp_path, notes=Notes(None)).measurements()
    assert abs(read.end_ns - scans()[0].end_ns) < 10_000


def test_las_files_name_the_extra_that_they_need(command, tmp_path, monkeypatch):
    write_las(tmp_path / "0.las", scans()[0])
    monkeypatch.setitem(sys.modules, "laspy", None)
    code, _, messages = command("convert", tmp_path, "--out", tmp_path / "bag")
    assert code == 1
    assert "needs laspy. Run `pip install '.[formats]'`" in messages


@pytest.mark.parametrize(("folder", "names"), [(".", "012"), (".", "abc"), ("velodyne", "012")])
def test_a_result_in_the_folder_is_no_scan(folder, names, tmp_path):
    (tmp_path / folder).mkdir(exist_ok=True)
    for path, scan in zip((f"{folder}/{n}.ply" for n in names), scans(), strict=True):
        (tmp_path / path).write_bytes(ply(records_of(scan), "binary_little_endian"))
    (tmp_path / "map.ply").write_bytes(ply(records_of(scan), "binary_little_endian"))
    (tmp_path / "summary.json").write_text("{}")
    assert len(list(open_recording(tmp_path, notes=Notes(None)).measurements())) == 3
