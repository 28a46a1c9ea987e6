"""What the tests of calls to vendors share."""

from sandbox import faults

from .client import assert_ok


def health(gateway, name):
    providers = assert_ok(gateway.api.get("/providers"))["providers"]
    return next(provider["health"] for provider in providers if provider["name"] == name)


class When(faults.Fault):
    """Applies a fault to the calls that hold this text, in the URL, a header or the body."""

    def __init__(self, text, fault):
        self.text, self.fault = text, fault

    async def apply(self, vendor, call, proceed):
        if self.text in f"{call.target} {call.headers} {call.body}":
            return await self.fault.apply(vendor, call, proceed)
        return await proceed()
