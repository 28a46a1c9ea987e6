"""The clock that tests move reaches gateways and vendors, and the shipped binary lacks it."""

from harness import BINARY, assert_problem, key_of, user_path
from harness.replica_steps import source


def test_a_profile_is_fresh_until_the_very_millisecond(start_gateway, sandbox, clock):
    clock.hold()
    api = start_gateway(cache={"profile_ttl": "1h"}).api
    early, late = (user_path("web", user) for user in sandbox.web.add_users(2))
    assert [source(api.get(path)) for path in (early, late)] == ["vendor", "vendor"]
    clock.advance(3599.999)
    assert source(api.get(early)) == "memory"
    clock.advance(0.001)
    assert source(api.get(late)) == "vendor"


def test_the_vendors_follow(sandbox, clock):
    token = sandbox.web.issue_token(sandbox.web.add_user(), lifetime=3600)
    assert sandbox.web.live_tokens() == [token]
    clock.advance(3600)
    assert sandbox.web.live_tokens() == []


def test_the_steady_clock_moves_only_when_asked(start_gateway, clock):
    clock.hold(steady=True)
    api = start_gateway(callers={"slow": {"rate_limit": "1/m"}}).client(key_of("slow"))
    assert api.get("/providers").status == 200
    clock.advance(70)
    assert_problem(api.get("/providers"), 429, "rate_limited")
    clock.advance(70, steady=True)
    api.close()
    assert api.get("/providers").status == 200


def test_the_shipped_binary_has_no_such_clock():
    assert b"IDMUX_TEST_CLOCK" not in BINARY.read_bytes()
