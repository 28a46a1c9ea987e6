"""Small steps that the tests of replicas and outages share."""

from .client import assert_ok, user_path
from .steps import fetch, redeem
from .waiting import wait_until


def source(reply):
    """Where a profile came from: memory, redis, stale or vendor."""
    assert_ok(reply)
    status = reply.headers["Cache-Status"]
    return next((name for name in ("memory", "redis", "stale") if f"detail={name}" in status),
                "vendor")


def ask_vendor(gateway, provider, user):
    return fetch(gateway.api, provider, user)


def try_login(gateway, provider, code):
    return redeem(gateway.api, provider, code)


def log_in(gateway, sandbox, provider, user):
    """The token of a new session."""
    return assert_ok(try_login(gateway, provider, sandbox[provider].issue_code(user)), 201)["token"]


def log_out(gateway, token):
    return gateway.api.delete("/sessions/current", token=token)


def me(gateway, token):
    return gateway.api.get("/users/me", token=token)


def rename(gateway, user, nickname):
    return gateway.api.patch(user_path("chat", user), json={"nickname": nickname})


def wait_for_redis(*gateways, state="up"):
    for gateway in gateways:
        wait_until(lambda: gateway.api.get("/readyz").json.get("redis") == state,
                   what=f"/readyz to say that Redis is {state}")


def hold_heartbeat(clock, *gateways):
    """Hold both clocks while Redis is up, so that no stall can empty a gateway's memory tier."""
    def is_held_while_up():
        clock.hold(steady=True)
        if all(gateway.api.get("/readyz").json.get("redis") == "up" for gateway in gateways):
            return True
        clock.release()

    wait_until(is_held_while_up)


def hold_in_memory(gateway, path, **options):
    """Read until the profile, and the session if there is one, are in the memory tier."""
    wait_until(lambda: source(gateway.api.get(path, **options)) == "memory", what="a memory hit")


def wait_for_status(status, call, times=1):
    """Repeat call() until so many replies in a row have the status. None may be a 401."""
    def succeeds():
        reply = call()
        assert reply.status != 401 or status == 401, reply
        return reply.status == status

    wait_until(lambda: all(succeeds() for _ in range(times)), what=f"status {status}")


def wait_for_logins(gateway, sandbox):
    """Until every worker can write to the store: connections go to the workers in turn."""
    user = sandbox.web.add_user()

    def login():
        gateway.api.close()
        return try_login(gateway, "web", sandbox.web.issue_code(user))

    wait_for_status(201, login, times=gateway.config["workers"])
