"""Guesses and warnings about the input: each is logged once, and kept for the summary."""

import logging
from collections import Counter
from typing import Any

logger = logging.getLogger("learned_odom")


class Notes:
    """A note's `kind` makes it unique, so a fault in every message costs one line.

    A log that `is_live` is read by the time of day, so it gets a line for each `event`.
    """

    def __init__(self, log: logging.Logger | None = logger, is_live: bool = False) -> None:
        self.guesses: dict[str, str] = {}
        self.warnings: dict[str, str] = {}
        self.skipped_scans: Counter[str] = Counter()
        self.imu_faults: Counter[str] = Counter()
        self.dropped_points = 0
        self.damaged = False
        self.imu: dict[str, Any] | None = None
        self.wheels: dict[str, float] | None = None
        self.lidar: dict[str, Any] = {}
        # What gives a pose: a scan, or with a camera model an image.
        self.unit = "scan"
        self._log, self._is_live = log, is_live

    def guess(self, kind: str, text: str) -> None:
        if kind not in self.guesses and self._log:
            self._log.info(text)
        self.guesses[kind] = text

    def warn(self, kind: str, text: str) -> None:
        if kind not in self.warnings and self._log:
            self._log.warning(text)
        self.warnings[kind] = text

    def event(self, kind: str, text: str) -> None:
        """A warning of something that begins and ends, such as an outage."""
        if self._is_live and kind in self.warnings and self._log:
            self._log.warning(text)
        self.warn(kind, text)

    def damage(self, text: str) -> None:
        """Part of the recording is lost, so whatever is made of it is partial."""
        self.damaged = True
        self.warn(text, text)

    def skip_scan(self, reason: str, detail: str = "") -> None:
        self.skipped_scans[reason] += 1
        count = self.skipped_scans[reason]
        scans = f"{count} {self.unit}{'s' * (count > 1)}"
        self.warn(f"skipped: {reason}", f"Skipped {scans}: {reason}. {detail}".strip())
