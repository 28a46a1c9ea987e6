"""A reload frees a provider's authorities, which no idle connection may go on pointing to."""

from harness import assert_ok, in_background, user_path
from sandbox import OnlyID


def test_a_plain_call_after_a_tls_call_that_spans_a_reload(start_gateway, sandbox):
    secure = sandbox.another(OnlyID, tls=True)
    gateway = start_gateway(workers=1, providers={"secure": secure.settings(timeout="30s")})
    with secure.hold() as gate:
        read = in_background(lambda: gateway.api.get(user_path("secure", secure.add_user())))
        gate.wait()
        gateway.reload(providers={"secure": None})
        assert_ok(gateway.api.get("/providers"))
    assert_ok(read.result())
    assert_ok(gateway.api.get(user_path("web", sandbox.web.add_user())))
