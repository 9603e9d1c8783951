import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from learned_odom import InputError, open_recording
from learned_odom.recordings.pose_files import (
    kitti_line,
    position_and_quaternion,
    read_poses,
    tum_line,
)
from learned_odom.recordings.stamps import format_stamp, parse_stamps
from test.drives import street

SAVINGS = {
    "plain": lambda text: text.encode(),
    "crlf and bom": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "tabs and blank lines": lambda text: text.replace(" ", "\t").replace("\n", "\n\n").encode(),
    "commas and a header": lambda text: ("first,second\n# é\n" + text.replace(" ", ", ")).encode(
        "cp1252"
    ),
    "decimal commas": lambda text: text.replace(" ", ";").replace(".", ",").encode(),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_tum_and_kitti_files_come_back_exactly(saving, tmp_path):
    truth, path = street(1.0).truth, tmp_path / "poses é.txt"
    path.write_bytes(SAVINGS[saving]("".join(map(tum_line, truth.stamps_ns.tolist(), truth.poses))))
    assert read_poses(path).stamps_ns.tolist() == truth.stamps_ns.tolist()
    assert np.allclose(read_poses(path).poses, truth.poses, atol=1e-12)
    path.write_bytes(
        SAVINGS[saving]("".join(f"{n + 5} {kitti_line(p)}" for n, p in enumerate(truth.poses)))
    )
    assert read_poses(path).numbers[0] == 5
    assert np.array_equal(read_poses(path).poses, truth.poses)


@pytest.mark.parametrize("extra", [0, 9])
@pytest.mark.parametrize(
    "header", ["", "#timestamp,p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x []\n"]
)
def test_euroc_files_have_w_first(extra, header, tmp_path):
    truth, rows = street(1.0).truth, []
    for stamp_ns, pose in zip(truth.stamps_ns, truth.poses, strict=True):
        *position, qx, qy, qz, qw = position_and_quaternion(pose)
        rows.append(",".join(map(str, [stamp_ns, *position, qw, qx, qy, qz, *[0] * extra])))
    (tmp_path / "data.csv").write_text(header + "\n".join(rows))
    assert np.allclose(read_poses(tmp_path / "data.csv").poses, truth.poses)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("z [m],y [m],x [m],time (s)", "3,2,1,7.5"),
        ("frame,z,y,x,time\n-,m,m,m,s", "map,3,2,1,7.5"),
        ("# qw qx qy qz speed tx ty tz timestamp", "0.6 0 0 0.8 9 1 2 3 7.5"),
    ],
)
def test_a_header_gives_the_order_of_the_columns(header, row, tmp_path):
    (tmp_path / "poses.csv").write_text(f"{header}\n{row}\n")
    read = read_poses(tmp_path / "poses.csv")
    turn = [0, 0, 0.8, 0.6] if "qw" in header else [0, 0, 0, 1]
    assert read.stamps_ns.tolist() == [7_500_000_000]
    assert position_and_quaternion(read.poses[0]) == pytest.approx([1, 2, 3, *turn])


def test_a_header_gives_the_order_of_a_euroc_imus_columns(tmp_path):
    (tmp_path / "imu0").mkdir()
    header = "#timestamp [ns]," + ",".join(f"{v}_RS_S_{axis} [SI]" for v in "aw" for axis in "xyz")
    (tmp_path / "imu0" / "data.csv").write_text(f"{header}\n{10**18},1,2,3,4,5,6\n")
    (sample,) = open_recording(tmp_path).measurements()
    assert [*sample.acceleration, *sample.angular_velocity] == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        ("1 2 3\n", "3 columns"),
        ("0 0 0 0 0 0 0 1\n1 0 0 0 0 0 1\n", "line 2: 7 columns"),
        ("0 0 0 0 0 0 0 1\n1 nan 0 0 0 0 0 1\n", "line 2: 'nan'"),
        ("0 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 0\n", "unit quaternion"),
        ("t x y z\nn/a 0 0 0\n1 0 0 0\n", "line 2: 'n/a'"),
        ("0,0,0,0\n#N/A,1,0,0\n", "line 2: '#N/A'"),
        ("x;y;z;time\n1.0;2.0;3.0;1,700.5\n", "names 4 columns, but its rows have 5"),
        ("time,lat,lon,speed\n1,48.1,11.5,5\n", "Name its columns time, lat,"),
        ("time,lat,lon,alt\n1,481000000,115000000,520\n", "no degrees"),
        ("0 " * 12, "rotation matrix"),
        ("\0\1\2", "not a text file"),
    ],
)
def test_a_bad_file_gets_its_cause(text, cause, tmp_path):
    (tmp_path / "poses.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_poses(tmp_path / "poses.txt")


@given(st.integers(0, 2 * 10**18), st.integers(10**6, 10**10))
def test_stamps_keep_every_nanosecond(first_ns, step_ns):
    stamps = [first_ns + k * step_ns for k in range(4)]
    assert parse_stamps([format_stamp(stamp) for stamp in stamps], "text").tolist() == stamps
