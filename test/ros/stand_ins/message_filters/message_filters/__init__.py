"""Like the real ones, these keep the latest stamps, and stay locked if a callback fails."""

from functools import partial


class SimpleFilter:
    def __init__(self):
        self._callbacks = []

    def registerCallback(self, callback):
        self._callbacks.append(callback)

    def signalMessage(self, *messages):
        for callback in self._callbacks:
            callback(*messages)


class TimeSynchronizer(SimpleFilter):
    slop_ns = 0

    def __init__(self, fs, queue_size):
        super().__init__()
        self._queues, self._size, self._locked = [{} for _ in fs], queue_size, False
        for source, queue in zip(fs, self._queues, strict=True):
            source.registerCallback(partial(self._add, queue))

    def _add(self, queue, message):
        assert not self._locked, "the real one would wait here for ever"
        stamp = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
        queue[stamp] = message
        if len(queue) > self._size:
            del queue[min(queue)]
        nearest = [min(q, key=lambda other: abs(other - stamp), default=None) for q in self._queues]
        if stamp in queue and None not in nearest and max(nearest) - min(nearest) <= self.slop_ns:
            self._locked = True
            self.signalMessage(*(q.pop(at) for q, at in zip(self._queues, nearest, strict=True)))
            self._locked = False


class ApproximateTimeSynchronizer(TimeSynchronizer):
    def __init__(self, fs, queue_size, slop):
        super().__init__(fs, queue_size)
        self.slop_ns = slop * 1e9
