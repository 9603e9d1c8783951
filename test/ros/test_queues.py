"""What a worker keeps while a step stalls."""

import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from learned_odom.ros.queues import QueuedGroup, Worker
from test.ros.robot import wait_until


@pytest.mark.parametrize(("max_latency", "kept"), [(60.0, range(1, 21)), (1e-9, range(11, 21))])
def test_a_stall_drops_only_scans_that_have_waited_too_long(max_latency, kept):
    handled, go_on = [], threading.Event()

    def handle(queued):
        handled.append(queued.group.number)
        go_on.wait(10)

    worker = Worker(handle, max_latency)
    for number in range(21):
        worker.put(
            QueuedGroup(
                SimpleNamespace(number=number, imu=None), np.eye(4), "", "", time.monotonic()
            )
        )
        assert wait_until(lambda: handled)
    go_on.set()
    assert wait_until(lambda: handled[-1] == 20)
    worker.close()
    assert handled == [0, *kept]
    assert worker.dropped == 20 - len(kept)
