"""SCIM's mapping and wire format. system/test_scimmy.py has a real server carry them out."""

import pytest

from harness import (
    Only, assert_ok, assert_problem, default_config, key_of, run_idmux, user_path, write_config)
from harness.vendor_steps import When
from sandbox import faults
from sandbox.standards import CORE, ENTERPRISE, Directory

# The members of RFC 7643's full and enterprise users (sections 8.2 and 8.3).
UNMAPPED = {
    "externalId": "4417", "profileUrl": "https://people.example/tam", "userType": "Contractor",
    "title": "Surveyor", "preferredLanguage": "cy", "timezone": "Europe/London",
    "ims": [{"value": "tam77", "type": "xmpp"}], "x509Certificates": [{"value": "AAAA"}],
    ENTERPRISE: {"employeeNumber": "4417", "department": "Coast", "manager": {
        "value": "m-1", "$ref": "../Users/m-1", "displayName": "Ola Brandt"}}}
FULL = {
    **UNMAPPED, "schemas": [CORE, ENTERPRISE], "id": "u-1", "userName": "tam@example.org",
    "name": {"formatted": "Dr Tamsin R Oyelaran", "familyName": "Oyelaran", "givenName": "Tamsin",
             "middleName": "Rae", "honorificPrefix": "Dr"},
    "displayName": "Tam Oyelaran", "nickName": "Tam", "locale": "en-GB", "active": True,
    "emails": [{"value": "tam@home.example", "type": "home"},
               {"value": "tam@example.org", "type": "work", "primary": True}],
    "addresses": [{"type": "work", "streetAddress": "3 Harbour Row", "locality": "Tenby",
                   "region": "Dyfed", "postalCode": "SA70 7AA", "country": "GB",
                   "formatted": "3 Harbour Row\nTenby", "primary": True},
                  {"type": "home", "locality": "Narberth"}],
    "phoneNumbers": [{"value": "tel:+44-20-7946-0321", "type": "work"}, {"value": "555-0100"}],
    "photos": [{"value": "https://img.example/small", "type": "thumbnail"},
               {"value": "https://img.example/large", "type": "photo"}],
    "password": "never-shown", "groups": [{"value": "g-1", "display": "Survey"}, {"value": "g-2"}],
    "meta": {"resourceType": "User", "created": "2021-06-01T10:00:00+02:00", "version": 'W/"7"',
             "lastModified": "2022-01-02T03:04:05Z", "location": "https://hr.example/Users/u-1"}}
MAPPED = {
    "id": "hr:u-1", "provider": "hr", "subject": "u-1", "preferred_username": "tam@example.org",
    "name": "Dr Tamsin R Oyelaran", "given_name": "Tamsin", "middle_name": "Rae", "nickname": "Tam",
    "family_name": "Oyelaran", "email": "tam@example.org", "phone_number": "+442079460321",
    "picture": "https://img.example/large", "locale": "en-GB", "status": "active",
    "address": {"street_address": "3 Harbour Row", "locality": "Tenby", "region": "Dyfed",
                "postal_code": "SA70 7AA", "country": "GB"},
    "groups": ["g-1", "g-2"], "created_at": "2021-06-01T08:00:00Z",
    "updated_at": "2022-01-02T03:04:05Z", "attributes": UNMAPPED}


@pytest.fixture
def hr(sandbox):
    return sandbox.another(Directory)


@pytest.fixture
def api(start_gateway, hr):
    return start_gateway(
        providers=Only(hr=hr, simple=hr.settings(unsupported=["filter", "sort", "patch"])),
        callers={"narrow": {"fields": ["nickname", "attributes"]}}).api


def test_mapping(api, hr):
    hr.add_user(**FULL)
    assert assert_ok(api.get("/users/hr:u-1")) == MAPPED
    assert assert_ok(api.get("/users?provider=hr"))["users"] == [MAPPED]

    hr.add_user(id="min", userName="min")
    hr.add_user(id="loud", userName="l", NICKNAME="L", DisplayName="Loud", PassWord="never-shown",
                EMAILS=[{"VALUE": "l@example.org"}], Active="False", roles=[], title=None,
                **{f"{CORE}:emails": [{"value": "x"}], ENTERPRISE: {"password": "p", "a": 1}})
    hr.add_user(id="bad", emails="b@example.org")
    assert assert_ok(api.get("/users/hr:min")) == {
        "id": "hr:min", "provider": "hr", "subject": "min", "preferred_username": "min"}
    assert assert_ok(api.get("/users/hr:loud")) == {
        "id": "hr:loud", "provider": "hr", "subject": "loud", "preferred_username": "l",
        "nickname": "L", "name": "Loud", "email": "l@example.org", "status": "inactive",
        "attributes": {ENTERPRISE: {"a": 1}}}
    assert_problem(api.get("/users/hr:bad"), 502, "provider_error", "emails")


def test_a_callers_text_stays_a_value(api, hr):
    for params, sent in [
        ({"nickname": 'a" or id pr\\'}, r'nickName eq "a\u0022 or id pr\u005c"'),
        ({"email": "鹭+&#@x"}, 'emails.value eq "鹭+&#@x"'),
        ({"group": "a,b", "nickname_contains": "c"},
         '(groups.value eq "a" or groups.value eq "b") and nickName co "c"'),
        ({"attributes.level[lte]": "12345678901234567890"}, "level le 12345678901234567890"),
        ({"attributes.externalId": "7", "attributes.vip": "true"},
         'externalId eq "7" and vip eq true'),
    ]:
        assert_ok(api.get("/users", params={"provider": "hr", **params}))
        assert hr.calls()[-1].query == {"filter": sent, "startIndex": "1", "count": "20"}

    for subject in ("a/b", "a?b=c", "a#b", "../Groups", "a%2Fb"):
        hr.add_user(id=subject)
        assert assert_ok(api.get(user_path("hr", subject)))["subject"] == subject


def test_attributes_do_not_reach_mapped_fields(api, hr):
    hr.add_user(**FULL)
    narrow = {"key": key_of("narrow")}
    for name in (*(FULL.keys() - UNMAPPED.keys()), "EMAILS", "username", "familyName"):
        for query in (f"attributes.{name}[contains]=a", f"sort=attributes.{name}"):
            assert_problem(api.get(f"/users?provider=hr&{query}", **narrow), 422, "unsupported")
    for name in ("emails", "ACTIVE", "password", "name.givenName", 'emails[type eq "work"]', CORE,
                 f"{CORE}:userName", CORE.upper()):
        change = {"attributes": {name: {"a": "b"}}}
        assert_problem(api.patch("/users/hr:u-1", json=change, **narrow), 422, "unsupported")
    assert_problem(api.patch("/users/hr:u-1", json={"attributes": {ENTERPRISE: {"a b": 1}}}),
                   400, "invalid_request")
    assert_problem(api.get("/users?provider=hr&q=tam", **narrow), 403, "forbidden")
    assert hr.count() == 0
    assert assert_ok(api.get("/users/hr:u-1", **narrow))["attributes"] == UNMAPPED


def test_a_merge_patch_becomes_a_patch_op(api, hr):
    for change, operations, version in [
        ({"nickname": None, "given_name": "T", "status": "inactive"},
         [("remove", "nickName"), ("replace", "name.givenName", "T"), ("replace", "active", False)],
         None),
        ({"attributes": {"floor": 3, ENTERPRISE: {"department": None}}},
         [("remove", f"{ENTERPRISE}:department"), ("add", "floor", 3)], None),
        ({"email": "t@example.org"},
         [("replace", "emails",
           [FULL["emails"][0], {**FULL["emails"][1], "value": "t@example.org"}])], 'W/"7"'),
        ({"phone_number": None}, [("remove", "phoneNumbers")], None),
    ]:
        hr.add_user(**FULL)
        hr.reset_calls()
        assert_ok(api.patch("/users/hr:u-1", json=change))
        _, call, _ = hr.calls()
        assert (call.media_type, call.headers.get("if-match")) == ("application/scim+json", version)
        assert call.json["schemas"] == ["urn:ietf:params:scim:api:messages:2.0:PatchOp"]
        sent = [tuple(each.values()) for each in call.json["Operations"]]
        assert sorted(sent) == sorted(operations)

    hr.inject(faults.Respond(412), "patch", times=1)
    assert_problem(api.patch("/users/hr:u-1", json={"email": "t@example.org"}), 409, "conflict")
    hr.reset_calls()
    hr.inject(faults.ServerError(), "patch")
    assert_problem(api.patch("/users/hr:u-1", json={"nickname": "T"}), 503, "provider_unavailable")
    assert hr.count("patch") == 1


def test_creating_and_what_is_refused_beforehand(api, hr):
    new = {"provider": "hr", "preferred_username": "ola"}
    assert_ok(api.post("/users", json={**new, "nickname": None, "email": "o@example.org",
                                       "attributes": {ENTERPRISE: {"division": "N"}}}), 201)
    assert hr.calls()[-1].json == {
        "schemas": [CORE, ENTERPRISE], "userName": "ola", ENTERPRISE: {"division": "N"},
        "emails": [{"primary": True, "value": "o@example.org"}]}

    hr.reset_calls()
    for body, status, code in [
        ({"provider": "hr", "nickname": "O"}, 400, "invalid_request"),
        ({**new, "address": {"planet": "Mars"}}, 400, "invalid_request"),
        ({**new, "subject": "mine"}, 422, "unsupported"),
        ({**new, "status": "frozen"}, 422, "unsupported"),
        ({**new, "groups": ["g"]}, 422, "unsupported"),
    ]:
        assert_problem(api.post("/users", json=body), status, code)
    for reply in (api.get("/users?provider=simple&email=a"),
                  api.get("/users?provider=hr&gender=male"),
                  api.get("/users?provider=simple&sort=nickname"),
                  api.patch("/users/simple:a", json={"nickname": "A"})):
        assert_problem(reply, 422, "unsupported")
    assert hr.count() == 0


def test_failures_are_not_taken_for_absent_users(api, hr):
    for fault, path, status, code in [
        (faults.Html(404), "/users/hr:a", 502, "provider_error"),
        (faults.Respond(403, {"detail": "no"}), "/users/hr:b", 502, "provider_misconfigured"),
        (faults.Respond(200, {"totalResults": 3}), "/users?provider=hr", 502, "provider_error"),
        (faults.Respond(400, {"scimType": "invalidFilter"}), "/users?provider=hr&q=a",
         422, "unsupported"),
    ]:
        hr.inject(fault, times=1)
        assert_problem(api.get(path), status, code)


@pytest.mark.parametrize("quirk", [
    *({"id_filter": how} for how in ("applied", "no_match", "ignored", 400, 403, 500, 501)),
    {"max_results": 2}, {"max_results": 2, "total": "page"}], ids=str)
def test_a_batch_gives_what_reads_by_id_would(api, hr, quirk):
    hr.assume(**quirk)
    ids = [f"hr:{user.subject}" for user in hr.add_users(9)][5:]
    batch = assert_ok(api.post("/users/batch", json={"ids": [*ids, "hr:nobody"]}))
    assert [user["id"] for user in batch["users"]] == ids
    assert batch["errors"] == [{"id": "hr:nobody", "code": "user_not_found"}]
    if quirk == {"id_filter": "applied"}:
        assert (hr.count("list"), hr.count("read")) == (1, 1)


@pytest.mark.parametrize("fault", [faults.Html(502), faults.ServerError(503), faults.Drop(),
                                   faults.Hang()], ids=["502", "503", "drop", "hang"])
def test_a_filter_that_fails_like_an_outage_leaves_reads_by_id(start_gateway, hr, fault):
    api = start_gateway(providers=Only(hr=hr.settings(timeout="5s"))).api
    ids = [f"hr:{user.subject}" for user in hr.add_users(200)]
    hr.inject(When("filter=", fault))
    batch = assert_ok(api.post("/users/batch", json={"ids": ids}))
    assert [user["id"] for user in batch["users"]] == ids


def test_an_outage_costs_a_batch_few_reads_by_id(api, hr):
    ids = [f"hr:{user.subject}" for user in hr.add_users(1000)]
    hr.inject(faults.ServerError(503))
    assert len(assert_ok(api.post("/users/batch", json={"ids": ids}))["errors"]) == 1000
    assert hr.count("read") < 30 and hr.count() < 250


def test_a_group_without_an_id_goes_by_its_name(api, hr):
    hr.add_user(id="a", groups=[{"display": "Survey"}, {"value": 7, "display": "Coast"}])
    assert assert_ok(api.get("/users/hr:a"))["groups"] == ["Survey", "7"]


def test_a_write_that_is_ignored_or_refused_is_unsupported(api, hr):
    hr.add_user(**FULL)
    hr.assume(ignored=("emails", "active", "nickName", "title"), unpatchable=("locale",))
    for reply_form in ("none", "user", "id"):
        hr.assume(patch_reply=reply_form)
        for change, named in [
            ({"email": "t@example.org"}, "`email`"), ({"status": "inactive"}, "`status`"),
            ({"nickname": None}, "`nickname`"), ({"nickname": "TAM"}, "`nickname`"),
            ({"attributes": {"title": "Pilot"}}, "`attributes.title`"), ({"locale": "cy"}, "patch"),
        ]:
            reply = api.patch("/users/hr:u-1", json=change)
            assert "outcome" not in assert_problem(reply, 422, "unsupported", named)


def test_a_reply_that_leaves_a_member_out_does_not_show_its_removal(api, hr):
    hr.add_user(**FULL | {"active": False})
    hr.assume(ignored=("emails", "active"), patch_reply="id")
    for change in ({"status": "active"}, {"email": None}):
        assert_problem(api.patch("/users/hr:u-1", json=change), 422, "unsupported", "ignored")
    assert assert_ok(api.patch("/users/hr:u-1", json={"nickname": None}))["given_name"] == "Tamsin"


def test_a_default_does_not_pass_for_a_new_users_value(api, hr):
    def create(stored, **fields):
        hr.assume(ignored=tuple(stored), defaults=stored)
        return api.post("/users", json={"provider": "hr", "preferred_username": "Ola", **fields})

    for stored, fields in [
        ({"locale": "en-US"}, {"locale": "de-DE"}), ({"locale": "en-US"}, {"locale": "en-GB"}),
        ({"userType": "Employee"}, {"attributes": {"userType": "Non-Employee"}}),
        ({"floor": 1}, {"attributes": {"floor": -1}}), ({"nickName": "用户"}, {"nickname": "鹭"}),
        ({"userName": "olaf"}, {}), ({"roles": ["user"]}, {"attributes": {"roles": ["admin"]}}),
        ({"phoneNumbers": [{"value": "+442079460000"}]}, {"phone_number": "+442079460321"}),
    ]:
        assert_problem(create(stored, **fields), 422, "unsupported", "created the user")

    for stored, fields in [
        ({"locale": "de-DE"}, {"locale": "de"}), ({"locale": "de"}, {"locale": "de_DE"}),
        ({"userName": "ola@example.org"}, {}), ({"nickName": "цапля b"}, {"nickname": "Цапля  B."}),
        ({"userType": "PART_TIME"}, {"attributes": {"userType": "Part time"}}),
        ({"phoneNumbers": [{"value": "+442079460321"}]}, {"phone_number": "020 7946 0321"}),
        ({"roles": ["user", "admin"]}, {"attributes": {"roles": ["admin"]}}),
        ({"locale": "en-US"}, {"locale": None}), ({"timezone": "UTC"}, {}),
    ]:
        assert_ok(create(stored, **fields), 201)


def test_a_write_that_is_made_in_part_says_so(api, hr):
    hr.add_user(**FULL)
    hr.assume(ignored=("emails",))
    reply = api.patch("/users/hr:u-1", json={"email": "t@example.org", "nickname": "T"})
    problem = assert_problem(reply, 422, "unsupported", "`email`")
    assert problem["outcome"] == "unknown" and "nickname" not in problem["detail"]
    assert assert_ok(api.get("/users/hr:u-1"))["nickname"] == "T"

    reply = api.post("/users", json={"provider": "hr", "preferred_username": "o", "email": "o@x"})
    assert assert_problem(reply, 422, "unsupported", list(hr.users)[-1])["outcome"] == "unknown"


@pytest.mark.parametrize("reply_form", ["none", "user", "old_user", "id"])
def test_a_write_may_be_normalized(api, hr, reply_form):
    hr.add_user(**FULL)
    hr.assume(lower_case=True, patch_reply=reply_form)
    change = {"email": "T@Example.org", "phone_number": "+44 20 7946 0000", "locale": "cy_GB"}
    for _ in range(2):
        user = assert_ok(api.patch("/users/hr:u-1", json=change))
        assert [user[name] for name in change] == ["t@example.org", "+442079460000", "cy-GB"]


def test_the_token_request_takes_a_grant_type_and_parameters(start_gateway, hr, tmp_path):
    hr.add_user(id="a")
    hr.assume(token_form={"grant_type": "account_credentials", "account_id": "a&b c"})
    client = {"access_token": None, "token_endpoint": hr.origin + "/token", "client_id": "app",
              "client_secret": "made-up-secret", "token_params": {"account_id": "a&b c"}}
    api = start_gateway(providers=Only(hr=hr.settings(**client, grant_type="account_credentials"),
                                       plain=hr.settings(**client, scope="other"))).api
    assert_ok(api.get("/users/hr:a"))
    assert "account_id" not in str(
        assert_problem(api.get("/users/plain:a"), 502, "provider_misconfigured"))

    twice = hr.settings(**client | {"token_params": {"scope": "all"}})
    run = run_idmux("check", "-c", write_config(tmp_path / "a.yaml", default_config({"a": twice})))
    assert run.returncode != 0 and "token_params" in run.stderr


def test_the_probe_holds_the_settings_against_the_server(hr, tmp_path):
    hr.features = {"sort": {"supported": False}, "filter": {"supported": True, "maxResults": 10}}
    providers = {"a": hr.settings(), "b": hr.settings(unsupported=["sort"]),
                 "c": hr.settings(unsupported=["sort"], page_size=10)}
    file = write_config(tmp_path / "idmux.yaml", default_config(providers))
    a, b, c = run_idmux("check", "-c", file, "--probe").stdout.splitlines()[-3:]
    assert "Add `sort` to `unsupported`" in a and "`page_size`" in b and c.endswith(": ok")
