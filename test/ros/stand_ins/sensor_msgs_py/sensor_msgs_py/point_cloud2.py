import array
import struct

import numpy as np
from sensor_msgs.msg import PointCloud2

CODES = dict(enumerate("bBhHiIfd", 1))


def create_cloud(header, fields, points):
    assert points.ndim == 1
    assert dict(points.dtype.fields) == {
        f.name: (np.dtype(CODES[f.datatype]), f.offset) for f in fields
    }
    cloud = PointCloud2(header=header, height=1, width=len(points), fields=fields)
    cloud.point_step, cloud.row_step = points.itemsize, points.nbytes
    cloud.data = array.array("B", points.tobytes())
    return cloud


def read_points(cloud):
    order = ">" if cloud.is_bigendian else "<"
    starts = range(0, cloud.height * cloud.width * cloud.point_step, cloud.point_step)
    rows = [
        tuple(
            struct.unpack_from(order + CODES[f.datatype], cloud.data, start + f.offset)[0]
            for f in cloud.fields
        )
        for start in starts
    ]
    return np.array(rows, [(f.name, CODES[f.datatype]) for f in cloud.fields])
