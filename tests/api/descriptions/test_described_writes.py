"""Updates through a description: the body that each option makes, and the checks around it."""

import pytest

from harness import assert_ok, assert_problem
from sandbox import faults
from sandbox.crm import USER

FIELDS = {"nickname": "handle", "attributes.plan": "billing.plan",
          "status": {"to": "state", "values": {"active": "ok", "frozen": "banned"}}}


@pytest.fixture
def patcher(start_gateway, crm):
    """patcher(**more of `update`) gives a function that patches the one user."""
    crm.add_user(handle="Old", billing={"plan": {"tier": 1, "seats": 2}, "card": "visa"})

    def start(**more):
        update = {"path": "/people/{subject}", "fields": FIELDS, **more}
        api = start_gateway(providers={"crm": crm.settings(update=update, user=USER)}).api
        return lambda body, subject=1: api.request("PATCH", f"/users/crm:{subject}", json=body)

    return start


def test_a_change_is_written_and_read_back(patcher, crm):
    patch = patcher()
    user = assert_ok(patch({"nickname": None, "status": "inactive",
                            "attributes": {"plan": {"tier": None, "trial": True}}}))
    assert [call.endpoint for call in crm.calls()] == ["read", "update", "read"]
    assert ("nickname" in user, user["status"]) == (False, "frozen")
    assert crm.users["1"]["billing"] == {"plan": {"seats": 2, "trial": True}, "card": "visa"}


def test_what_cannot_be_written_is_refused_unsent(patcher, crm):
    patch = patcher()
    for body in [{"email": "a@example.com"}, {"status": "asleep"}, {"status": None},
                 {"attributes": {"card": "x"}}, {"attributes": None}]:
        assert_problem(patch(body), 422, "unsupported")
    assert crm.count() == 0


def test_nothing_is_written_to_a_missing_user_or_under_another_name(patcher, crm):
    patch = patcher()
    assert_problem(patch({"nickname": "New"}, 2), 404, "user_not_found")
    crm.inject(faults.Respond(200, {"data": crm.users["1"]}), "read")
    assert_problem(patch({"nickname": "New"}, "me"), 502, "provider_error")
    assert crm.count("update") == 0


def test_an_ignored_change_is_not_reported_as_made(patcher, crm):
    crm.inject(faults.Respond(204), "update")
    problem = assert_problem(patcher()({"nickname": "New"}), 422, "unsupported")
    assert "`nickname`" in problem["detail"]


@pytest.mark.parametrize("options, change, sent", [
    ({"clear": ""}, {"nickname": None}, {"handle": ""}),
    ({"clear": {"drop": ["x"]}}, {"nickname": None, "attributes": {"plan": None}},
     {"drop": ["x", "x"]}),
    ({"merge": ["billing"]}, {"attributes": {"plan": None}}, {"billing": {"card": "visa"}}),
    ({"merge": ["billing"]}, {"nickname": "New"}, {"handle": "New"}),
    ({"fields": {"nickname": {"to": "claims[n=nick].v", "with": {"checked": False}}}},
     {"nickname": "New"}, {"claims": [{"n": "nick", "v": "New"}], "checked": False}),
    ({"fields": {"nickname": {"to": "a.handle", "with": {"a": {"checked": False}}}}},
     {"nickname": "New"}, {"a": {"handle": "New", "checked": False}}),
    ({"format": "json_patch", "fields": {**FIELDS, "nickname": '["a/b~"].c'}},
     {"nickname": "New", "status": "frozen", "attributes": {"plan": {"tier": None}}},
     [{"op": "replace", "path": "/state", "value": "banned"},
      {"op": "remove", "path": "/billing/plan/tier"},
      {"op": "add", "path": "/a~1b~0", "value": {"c": "New"}}]),
])
def test_the_shapes_of_a_body(patcher, crm, options, change, sent):
    crm.inject(faults.Respond(400, {}), "update")
    assert_problem(patcher(**options)(change), 400, "invalid_request")
    assert crm.calls("update")[0].json == sent
