"""Ways for a vendor to fail: vendor.inject(Delay(0.2), "read", times=1).

Where a fault takes `after`, True means that the vendor does its work first: the code is spent or
the write made, and only the reply suffers. Alipay's own faults are in its module.
"""

import asyncio
import concurrent.futures
import copy
import threading

from .clock import PATIENCE
from .wire import Reply


class Fault:
    after = False

    async def apply(self, vendor, call, proceed):
        """Return a Reply, or None to hang up. `await proceed()` gives the vendor's own."""
        if self.after:
            await proceed()
        return await self.instead(vendor, call)


class Pause(Fault):
    async def apply(self, vendor, call, proceed):
        if not self.after:
            await self.pause()
        reply = await proceed()
        if self.after:
            await self.pause()
        return reply


class Delay(Pause):
    def __init__(self, seconds, after=False):
        self.seconds, self.after = seconds, after

    async def pause(self):
        await asyncio.sleep(self.seconds)


class Gate(Pause):
    """Holds calls until release(), or the end of a `with`; later calls pass."""

    def __init__(self, after=False):
        self.after = after
        self.arrived = 0
        self._arrival = threading.Condition()
        self._released = concurrent.futures.Future()

    async def pause(self):
        with self._arrival:
            self.arrived += 1
            self._arrival.notify_all()
        await asyncio.shield(asyncio.wrap_future(self._released))

    def wait(self, calls=1, timeout=PATIENCE):
        """Return once so many calls have reached the gate."""
        with self._arrival:
            if not self._arrival.wait_for(lambda: self.arrived >= calls, timeout):
                raise AssertionError(f"{self.arrived} of {calls} calls came in {timeout} s")

    def release(self):
        if not self._released.done():
            self._released.set_result(None)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.release()


class Drop(Fault):
    """Closes the connection with no reply."""

    def __init__(self, after=False):
        self.after = after

    async def instead(self, vendor, call):
        return None


class Hang(Drop):
    """Says nothing until the sender gives up."""

    async def instead(self, vendor, call):
        await asyncio.shield(call.connection.closed)


class Respond(Fault):
    """This reply, labelled as JSON unless the headers say otherwise; see wire.Reply."""

    def __init__(self, status, body=b"", headers=None, after=False):
        self.status, self.body, self.headers, self.after = status, body, headers, after

    async def instead(self, vendor, call):
        return Reply(self.status, copy.deepcopy(self.body), self.headers)


class Html(Respond):
    """The page of a proxy in front of the vendor."""

    def __init__(self, status=200, after=False):
        page = "<!DOCTYPE html><html><body><h1>Down for maintenance</h1></body></html>"
        super().__init__(status, page, {"Content-Type": "text/html"}, after)


class ServerError(Respond):
    def __init__(self, status=500, after=False):
        super().__init__(status, "Server Error", {"Content-Type": "text/plain"}, after)


class RateLimited(Respond):
    def __init__(self, retry_after=1):
        super().__init__(429, "Too Many Requests",
                         {"Content-Type": "text/plain", "Retry-After": retry_after})


class Redirect(Respond):
    def __init__(self, location, status=302):
        super().__init__(status, b"", {"Content-Type": "text/plain", "Location": location})


class EchoSecrets(Fault):
    """An error in the vendor's own form that quotes the whole request."""

    def __init__(self, status=400):
        self.status = status

    async def instead(self, vendor, call):
        headers = " ".join(f"{name}: {value}" for name, value in call.headers.items())
        quoted = f"cannot serve {call.target} {call.body.decode(errors='replace')} {headers}"
        return vendor.error(self.status, quoted).reply


class Alteration(Fault):
    """Lets the vendor work, then changes its reply."""

    async def apply(self, vendor, call, proceed):
        if reply := await proceed():
            reply.body = copy.deepcopy(reply.body)
            self.alter(vendor, reply)
        return reply


class Rewrite(Alteration):
    """change(body) edits the reply's JSON value in place. Alipay signs the result."""

    def __init__(self, change):
        self.change = change

    def alter(self, vendor, reply):
        self.change(reply.body)


class Truncate(Alteration):
    """Half the body: the connection closes early, or with `framed` only the JSON is cut."""

    def __init__(self, framed=False):
        self.framed = framed

    def alter(self, vendor, reply):
        if self.framed:
            content = reply.content()
            reply.body = content[:len(content) // 2]
        else:
            reply.cut = True


class Huge(Alteration):
    """The right reply padded with spaces, so that its size is its only fault."""

    def __init__(self, size=64 << 20, chunked=False, gzip=False):
        self.size, self.chunked, self.gzip = size, chunked, gzip

    def alter(self, vendor, reply):
        reply.body = reply.content().ljust(self.size)
        reply.chunked, reply.gzip = self.chunked, self.gzip


def objects_in(value):
    """Every object in a JSON value, outermost first."""
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    if isinstance(value, list):
        for member in value:
            yield from objects_in(member)


class WrongTypes(Alteration):
    """Wraps these members, or every plain value but the outcome's, in an object."""

    OUTCOME = ("RC", "RM", "resultStatus", "resultCode", "resultMessage")

    def __init__(self, *names):
        self.names = names

    def alter(self, vendor, reply):
        for parent in list(objects_in(reply.body)):
            for name, value in parent.items():
                plain = not isinstance(value, (dict, list)) and name not in self.OUTCOME
                if name in self.names if self.names else plain:
                    parent[name] = {"value": value}


class OtherUser(Alteration):
    """Puts this user wherever the reply has one."""

    def __init__(self, user):
        self.user = user

    def alter(self, vendor, reply):
        for parent in list(objects_in(reply.body)):
            if vendor.ID_FIELD in parent:
                parent.clear()
                parent.update(self.user)


class RepeatPage(Alteration):
    """Answers every call as it answered the first."""

    def __init__(self):
        self._first = None

    def alter(self, vendor, reply):
        self._first = self._first or reply.content()
        reply.body = self._first
