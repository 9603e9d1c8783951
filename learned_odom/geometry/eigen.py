"""Linear algebra for use in kernels, where LAPACK's would be slow to compile and to call."""

import math

import numpy as np

from learned_odom.arrays import Array, kernel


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


@kernel
def form(matrix: Array, left: Array, right: Array) -> float:
    """left' matrix right."""
    total = 0.0
    for i in range(len(left)):
        for j in range(len(right)):
            total += left[i] * matrix[i, j] * right[j]
    return total


@kernel
def generalised_axes(matrix: Array, metric: Array) -> Array:
    """Rows (3, 3) that are orthonormal under the `metric`, and diagonalise the `matrix`."""
    axes = np.zeros((3, 3))
    for p in range(3):
        axes[p, p] = 1.0
        for q in range(p + 1):
            product = form(metric, axes[p], axes[q])
            for i in range(3):
                axes[p, i] -= axes[q, i] * (product if q < p else 1.0 - 1.0 / math.sqrt(product))
    # Jacobi's rotations converge quadratically, so six sweeps are exact.
    for turn in range(18):
        a, b = axes[turn % 3], axes[(turn + 1) % 3]
        angle = math.atan2(2.0 * form(matrix, a, b), form(matrix, a, a) - form(matrix, b, b))
        angle = (angle - math.pi * round(angle / math.pi)) / 2.0
        cosine, sine = math.cos(angle), math.sin(angle)
        for i in range(3):
            a[i], b[i] = cosine * a[i] + sine * b[i], cosine * b[i] - sine * a[i]
    return axes
