"""Waiting on conditions, and making calls at once."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

# Less than the 30 s for which a session stays in memory, so that its lapse satisfies no wait.
CONDITION_PATIENCE = 25


def wait_until(condition, timeout=CONDITION_PATIENCE, what=None):
    """Return condition()'s first true result; fail the test if there is none in time."""
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout
    pause = 0.002
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s in vain for {what or condition}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.05)
    return result


def start_concurrently(count, call):
    """Start call(0) ... call(count - 1) together, a thread each; return their futures."""
    barrier = threading.Barrier(count)

    def run(index):
        barrier.wait()
        return call(index)

    pool = ThreadPoolExecutor(count)
    futures = [pool.submit(run, index) for index in range(count)]
    pool.shutdown(wait=False)
    return futures


def concurrently(count, call):
    """The results of call(0) ... call(count - 1), made together."""
    return [future.result() for future in start_concurrently(count, call)]


def in_background(call):
    """The future of call()."""
    return start_concurrently(1, lambda _: call())[0]
