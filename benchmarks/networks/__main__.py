"""What each shipped network's own mechanism does, by intervention. Prints Markdown."""

import argparse
from collections.abc import Callable
from functools import cache
from pathlib import Path

from benchmarks.networks import camera_claims, scan_claims
from benchmarks.networks.camera_drives import drives
from benchmarks.networks.platforms import platform_table
from benchmarks.networks.variance import variance_table

CLAIMS = ("imu", "moving", "variance", "matching", "flow", "inertial", "selection", "platforms")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.networks", description=__doc__)
    parser.add_argument("--data", type=Path, help="the real recordings")
    parser.add_argument("--claims", nargs="+", choices=CLAIMS, default=CLAIMS)
    parser.add_argument("--worlds", type=int, default=6, help="of each scene")
    parser.add_argument("--model", help="a file in place of the shipped one of these claims")
    arguments = parser.parse_args()
    worlds, own = arguments.worlds, arguments.model
    filmed = cache(lambda: list(drives(worlds)))
    tables: dict[str, Callable[[], str]] = {
        "imu": lambda: scan_claims.imu_table(own or "transfusion", worlds),
        "moving": lambda: scan_claims.reliability_table([own or "transfusion"], worlds),
        "variance": lambda: variance_table(own or "transfusion", worlds, arguments.data),
        "matching": lambda: scan_claims.matching_table(own or "eliot", worlds),
        "flow": lambda: scan_claims.flow_table(own or "dvlo", worlds),
        "inertial": lambda: camera_claims.intervention_table(
            [own] if own else ["selective", "vift"], filmed()
        ),
        "selection": lambda: camera_claims.selection_table(own or "selective", filmed()),
        "platforms": lambda: platform_table(
            [own] if own else ["selective", "vift"], max(worlds // 3, 1)
        ),
    }
    for claim in arguments.claims:
        print(tables[claim](), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
