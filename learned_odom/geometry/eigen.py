"""The eigenvectors of small covariances, in closed form for use in kernels."""

import math

from learned_odom.arrays import kernel


@kernel
def thinnest_axis(
    xx: float, xy: float, xz: float, yy: float, yz: float, zz: float
) -> tuple[float, float, float, float, float]:
    """A covariance's two smallest eigenvalues, and the unit eigenvector of the smallest."""
    trace = xx + yy + zz
    minors = xx * yy + xx * zz + yy * zz - xy * xy - xz * xz - yz * yz
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    least = 0.0
    # From below, Newton's method climbs straight to the cubic's smallest root.
    for _ in range(5):
        slope = max((3.0 * least - 2.0 * trace) * least + minors, 1e-30)
        least -= (((least - trace) * least + minors) * least - determinant) / slope
    half = (trace - least) / 2
    middle = half - math.sqrt(max(half * half - minors + 2.0 * half * least, 0.0))
    a, b, c = xx - least, yy - least, zz - least
    along_x, along_y, along_z = b * c - yz * yz, a * c - xz * xz, a * b - xy * xy
    if along_x >= along_y and along_x >= along_z:
        x, y, z = along_x, xz * yz - xy * c, xy * yz - xz * b
    elif along_y >= along_z:
        x, y, z = xz * yz - xy * c, along_y, xy * xz - yz * a
    else:
        x, y, z = xy * yz - xz * b, xy * xz - yz * a, along_z
    scale = 1.0 / math.sqrt(x * x + y * y + z * z + 1e-60)
    return max(least, 0.0), middle, x * scale, y * scale, z * scale
