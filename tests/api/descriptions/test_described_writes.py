"""Updates through a description: the body that each option makes, and the checks around it."""

import json

import pytest

from harness import assert_ok, assert_problem, user_path
from sandbox import faults
from sandbox.crm import USER
from sandbox.directories.okta import Okta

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


@pytest.mark.parametrize("odd", ['{"first": "A"}', "[" * 600 + "]" * 600], ids=["object", "deep"])
def test_nothing_in_a_users_record_stops_a_ban(patcher, crm, odd):
    record = json.dumps({"data": {**crm.users["1"], "handle": "ODD"}}).replace('"ODD"', odd)
    crm.inject(faults.Respond(200, record), "read", times=1)
    assert assert_ok(patcher()({"status": "frozen"}))["status"] == "frozen"
    assert crm.users["1"]["state"] == "banned"


def test_a_record_that_was_read_in_part_is_not_sent_back(patcher, crm):
    crm.inject(faults.Respond(200, '{"data": {"id": 1, "score": NaN}}'), "read")
    assert_problem(patcher(merge=True)({"nickname": "New"}), 502, "provider_error")
    assert crm.count("update") == 0


def test_a_refusal_is_needless_only_in_the_vendors_own_state(start_gateway, sandbox, crm):
    okta = sandbox.another(Okta)
    update = {"status": {"frozen": {"method": "PATCH", "path": "/people/{subject}"}}}
    several = {"from": "state", "values": {"banned": "frozen", "locked": "frozen"}}
    api = start_gateway(providers={
        "okta": okta.settings(), "one": crm.settings(update=update),
        "several": crm.settings(update=update, user={**USER, "status": several})}).api
    crm.inject(faults.Respond(409, {}), "update")

    for provider, user, status, expected in [
            ("okta", okta.add_user(status="SUSPENDED"), "frozen", 200),
            ("okta", okta.add_user(status="LOCKED_OUT"), "frozen", 400),
            ("okta", okta.add_user(status="RECOVERY"), "active", 200),
            ("one", crm.add_user(state="banned"), "frozen", 200),
            ("several", crm.add_user(state="locked"), "frozen", 409)]:
        assert api.patch(user_path(provider, user), json={"status": status}).status == expected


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
