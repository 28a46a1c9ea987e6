"""The time of the simulated vendors, which a test can move. See the `clock` fixture in `harness`.

The simulators call now() and steady(). Those follow the Clock that is in use, or else the system.
A Clock keeps its state in a mapped file, which harness/movable_clock.c describes and reads.
"""

import ctypes
import mmap
import time

# The seconds after which a wait for a process, a reply or a call fails. It is there to end a test
# that hangs, and is no claim about speed.
PATIENCE = 60

current = None  # A process runs one test at a time.


def now():
    """Unix time."""
    return current.now() if current else time.time()


def steady():
    """Seconds since some fixed moment."""
    return current.steady() if current else time.monotonic()


class _Source:
    """The wall clock or the steady clock, in microseconds."""

    def __init__(self, memory, index, system_ns):
        self._word = ctypes.c_int64.from_buffer(memory, 8 * index)
        self._system_ns = system_ns

    def read(self):
        value, held = divmod(self._word.value, 2)
        return value if held else value + self._system_ns() // 1000

    def advance(self, seconds):
        self._word.value += 2 * round(seconds * 1e6)

    def hold(self):
        # Rounded up, since gateways count in milliseconds and tests compare the two.
        self._word.value = 2 * (-(-self.read() // 1000) * 1000) + 1

    def release(self):
        self._word.value = 2 * (self.read() - self._system_ns() // 1000)


class Clock:
    """In use within a `with` block. It starts at the system's time, and runs."""

    def __init__(self, file):
        self.file = file
        file.write_bytes(bytes(16))
        with open(file, "r+b") as opened:
            memory = mmap.mmap(opened.fileno(), 0)
        self._wall = _Source(memory, 0, time.time_ns)
        self._steady = _Source(memory, 1, time.monotonic_ns)

    def __enter__(self):
        global current
        current = self
        return self

    def __exit__(self, *_):
        global current
        current = None

    def now(self):
        return self._wall.read() / 1e6

    def steady(self):
        return self._steady.read() / 1e6

    def advance(self, seconds, steady=False):
        """Move the wall clock, and the steady clock if asked. Only the wall clock can go back."""
        assert seconds >= 0 or not steady
        self._wall.advance(seconds)
        if steady:
            self._steady.advance(seconds)

    def advance_to(self, moment, steady=False):
        """Move on to this Unix time, unless it has passed."""
        self.advance(max(0, moment - self.now()), steady)

    def hold(self, steady=False):
        """Stop the wall clock, and the steady clock if asked. advance() still moves them."""
        self._wall.hold()
        if steady:
            self._steady.hold()

    def release(self):
        """Let both clocks run on from where they are."""
        self._wall.release()
        self._steady.release()
