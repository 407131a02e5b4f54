"""Simulated time. The service's threads are greenlets, and only one thing ever runs, in an order that the seed fixes.

Code takes no time: the clock moves only while everything waits.
"""

import heapq
import math

from greenlet import GreenletExit, getcurrent, greenlet

from ffc_base.clock import Clock
from support.control import START_US


class Scheduler:
    def __init__(self):
        self.now_us = 0
        self.failure = None
        self._queue, self._count = [], 0
        self.hub = getcurrent()

    @property
    def now_s(self):
        return self.now_us / 1e6

    def at(self, time_us, action, *arguments):
        self._count += 1
        heapq.heappush(self._queue, (time_us, self._count, action, arguments))

    def after(self, seconds, action, *arguments):
        self.at(self.now_us + math.ceil(seconds * 1e6), action, *arguments)

    def fail(self, error):
        """Not raised where it is found, since the service would catch it there."""
        self.failure = self.failure or error

    def run(self, seconds):
        queue, end_us = self._queue, self.now_us + round(seconds * 1e6)
        while queue and queue[0][0] <= end_us and self.failure is None:
            self.now_us, _, action, arguments = heapq.heappop(queue)
            action(*arguments)
        if self.failure:
            raise self.failure
        self.now_us = end_us


class Thread:
    def __init__(self, process, work):
        self._process, self._work, self._ended = process, work, Event(process)
        self.waits = 0  # tells the present wait from those that are over
        self.greenlet = greenlet(self._run, process.scheduler.hub)

    def _run(self):
        try:
            self._work()
        except Exception as error:
            self._process.on_crash(error)
        finally:
            self._process.threads.remove(self)
            self._ended.set()

    def is_alive(self):
        return not self._ended.is_set()

    def join(self, timeout=None):
        self._ended.wait(timeout)


class Event:
    def __init__(self, process):
        self._process, self._is_set, self._waiter = process, False, None

    def set(self):
        self._is_set = True
        if self._waiter:
            self._process.scheduler.at(self._process.scheduler.now_us, self._process.resume, *self._waiter)

    def clear(self):
        self._is_set = False

    def is_set(self):
        return self._is_set

    def wait(self, timeout=None):
        if not self._is_set:
            self._waiter = self._process.waiter()
            self._process.block(timeout)
            self._waiter = None
        return self._is_set


class Process(Clock):
    """One program on the device, which is also its clock. Once it is killed, nothing that it does has any effect."""

    def __init__(self, scheduler, on_crash, booted_us=0, wall_error_us=0):
        self.scheduler, self.on_crash = scheduler, on_crash
        self._booted_us, self._wall_error_us = booted_us, wall_error_us
        self.threads, self.held = [], []  # `held` is closed when it dies
        self.is_alive, self.stalled_until_us, self._running = True, 0, None

    def now_s(self):
        return (self.scheduler.now_us - self._booted_us) / 1e6

    def wall_us(self):
        return START_US + self.scheduler.now_us + self._wall_error_us

    def sleep(self, seconds):
        self.block(seconds)

    def event(self):
        return Event(self)

    def start(self, name, work):
        self.require_alive()
        thread = Thread(self, work)
        self.threads.append(thread)
        self.scheduler.at(self.scheduler.now_us, self.resume, thread, 0)
        return thread

    def require_alive(self):
        if not self.is_alive:
            raise GreenletExit

    def waiter(self):
        """What to give `resume` to end the running thread's next wait."""
        self.require_alive()
        return self._running, self._running.waits

    def block(self, timeout_s):
        waiter, scheduler = self.waiter(), self.scheduler
        if timeout_s is not None:
            scheduler.at(scheduler.now_us + max(0, math.ceil(timeout_s * 1e6)), self.resume, *waiter)
        scheduler.hub.switch()

    def resume(self, thread, wait):
        if wait != thread.waits or not self.is_alive:
            return
        if self.scheduler.now_us < self.stalled_until_us:
            self.scheduler.at(self.stalled_until_us, self.resume, thread, wait)
            return
        thread.waits, self._running = wait + 1, thread
        thread.greenlet.switch()

    def kill(self):
        self.is_alive = False
        for thread in list(self.threads):
            thread.greenlet.throw()
        for resource in list(self.held):
            resource.close()
