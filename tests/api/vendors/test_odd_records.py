"""In every adapter, an odd record is repaired or fails alone, and an ignored write is reported."""

import pytest

from harness import assert_ok, assert_problem, key_of, user_path
from harness.paging import ids_in, ids_of, pages
from harness.steps import fetch, redeem, whose
from sandbox import faults
from sandbox.standards import Directory, Issuer

NICKNAMES = {"web": "nickname", "mini": "nickname", "chat": "nickname", "hr": "nickName",
             "wallet": "nickName", "sso": "nickname"}
LISTERS = ("web", "mini", "chat", "hr")


class Replace(faults.Alteration):
    """Replaces bytes of the reply, to make what no JSON encoder would."""

    def __init__(self, old, new):
        self.old, self.new = old, new

    def alter(self, vendor, reply):
        reply.body = reply.content().replace(self.old, self.new)


@pytest.fixture
def apps(sandbox):
    return {**sandbox, "hr": sandbox.another(Directory), "sso": sandbox.another(Issuer)}


@pytest.fixture
def api(start_gateway, apps):
    return start_gateway(providers={"hr": apps["hr"], "sso": apps["sso"]},
                         callers={"narrow": {"fields": ["email"]}}).api


def read(api, apps, name, **fields):
    user = apps[name].add_user(**fields)
    if name in LISTERS:
        return fetch(api, name, user)
    return whose(api, name, apps[name].issue_token(user))


@pytest.mark.parametrize("name", NICKNAMES)
def test_what_has_one_reading_is_repaired(api, apps, name):
    for sent, meant in [(b"10115", "10115"), (b"1.50", "1.50"), (b'"\x14Ines"', "\x14Ines"),
                        (b'"Ines\xf0\x9f"', "Ines\ufffd"), (b'"a\x00b"', "a\ufffdb"),
                        (rb'"O\'Neil"', "O'Neil")]:
        apps[name].clear_faults()
        apps[name].inject(Replace(b'"MARK"', sent))
        assert assert_ok(read(api, apps, name, **{NICKNAMES[name]: "MARK"}))["nickname"] == meant


def test_a_phone_number_with_a_plus_becomes_e164(api, apps):
    number = "+1 (425) 555-0142"
    for name, fields in {
        "web": {"mobile": number}, "mini": {"_phone": number}, "sso": {"phone_number": number},
        "hr": {"phoneNumbers": [{"value": number}]},
        "wallet": {"contactInfos": [{"contactType": "MOBILE_PHONE", "contactNo": number}]},
    }.items():
        apps["mini"].assume(account_fields=True)
        assert assert_ok(read(api, apps, name, **fields))["phone_number"] == "+14255550142", name

    # The number in the vendor's form must not stay behind for a caller who may not see it.
    user = assert_ok(read(api, apps, "sso", phone_number=number, mobile=number))
    assert "attributes" not in user


def test_what_cannot_be_read_is_never_permissive(start_gateway, api, apps):
    for active, status in [("True", "active"), (1, "active"), ("false", "inactive")]:
        assert assert_ok(read(api, apps, "hr", active=active))["status"] == status
    for active in ("perhaps", "", 2, {}):
        assert_problem(read(api, apps, "hr", active=active), 502, "provider_error", "active")
    assert assert_ok(read(api, apps, "wallet", status="CLOSED"))["status"] == "inactive"

    apps["mini"].assume(account_fields=True)
    for flag, verified in [("true", True), (1, True), ("no", False), ({}, False)]:
        for name, prefix in (("sso", ""), ("mini", "_")):
            fields = {f"{prefix}email": "a@example.org", f"{prefix}email_verified": flag}
            assert assert_ok(read(api, apps, name, **fields))["email_verified"] is verified

    mapped = start_gateway(providers={"sso": apps["sso"].settings(claims={"state": "status"})}).api
    for state, status in [("ACTIVE", "active"), ("banned", "inactive")]:
        assert assert_ok(read(mapped, apps, "sso", state=state))["status"] == status


def test_an_id_or_a_token_is_never_repaired(api, apps):
    web, sso = apps["web"], apps["sso"]
    sso.inject(Replace(b"MARK", b"ines\xff"))
    assert_problem(read(api, apps, "sso", sub="MARK"), 502, "provider_error", "usable id")

    code = web.issue_code(web.add_user())
    web.inject(Replace(b"MARK", b"t0ken\xf0"), "token")
    web.inject(faults.Rewrite(lambda body: body.update(token="MARK")), "token")
    assert_problem(redeem(api, "web", code), 502, "provider_error", "malformed token")


def spoil(app, subjects):
    """A fault that makes each of five users' rows odd in another way."""
    deep = []
    for _ in range(40):
        deep = [deep]
    changes = dict(zip(subjects, [
        lambda row: {**row, "nickname": {}, "nickName": {}}, lambda row: None, lambda row: None,
        lambda row: {**row, app.ID_FIELD: "a\n"}, lambda row: {**row, "custom": deep}]))

    def change(body):
        for parent in list(faults.objects_in(body)):
            for name in parent.keys() & {"list", "objects", "data", "Resources"}:
                parent[name] = [changes.get(str(row[app.ID_FIELD]), dict)(row)
                                for row in parent[name]]

    return faults.Rewrite(change)


@pytest.mark.parametrize("name", LISTERS)
def test_a_listing_names_each_odd_record_and_goes_past_it(api, apps, name):
    users = apps[name].add_users(9)[::-1 if name == "web" else 1]
    odd = [users[place] for place in (0, 3, 4, 6, 8)]
    apps[name].inject(spoil(apps[name], [user.subject for user in odd]), "list")
    first, *_, last = ids_of(name, odd)

    for limit in (1, 2, 4, 20):
        listing = list(pages(api, [limit], provider=name))
        errors = [error for page in listing for error in page.get("errors", ())]
        assert ids_in(*listing) == ids_of(name, [user for user in users if user not in odd])
        assert [error.get("id") for error in errors] == [first, None, None, None, last]
        assert {(error["code"], error["omitted"]) for error in errors} == {
            ("provider_error", "record")}

    assert listing[0]["partial"] and "nickname" in errors[0]["detail"].lower()
    narrow = assert_ok(api.get(f"/users?provider={name}", key=key_of("narrow")))
    assert narrow["errors"][0]["id"] == first and "nickname" not in str(narrow).lower()


@pytest.mark.parametrize("name", LISTERS)
def test_an_odd_record_fails_alone_in_a_batch(api, apps, name):
    users = apps[name].add_users(4)
    apps[name].update_user(users[1], **{NICKNAMES[name]: ["odd"]})
    first, odd, *rest = ids = ids_of(name, users)
    batch = assert_ok(api.post("/users/batch", json={"ids": ids}))
    assert ids_in(batch) == [first, *rest]
    assert batch["errors"] == [{"id": odd, "code": "provider_error"}]


def test_a_partial_or_refused_many_ids_read_finds_everyone(api, apps):
    def own_size(body):
        body["result"]["totalCount"] = len(body["result"]["data"])

    apps["chat"].assume(max_limit=10)
    for name, fault in [
        ("chat", faults.Rewrite(len)), ("chat", faults.Rewrite(own_size)),
        ("chat", faults.Respond(431)), ("mini", faults.Respond(400)),
        ("mini", faults.Rewrite(lambda body: body["objects"].pop())),
    ]:
        ids = ids_of(name, apps[name].add_users(12))
        apps[name].inject(fault, "list", times=1)
        assert ids_in(assert_ok(api.post("/users/batch", json={"ids": ids}))) == ids


def test_a_write_that_the_vendor_ignores_is_not_reported_as_made(api, apps):
    chat, mini = apps["chat"], apps["mini"]
    client, row = chat.add_user(nickname="Heron"), mini.add_user(level=1)

    chat.inject(faults.Respond(200, {"RC": 0, "result": dict(client)}), "upsert", times=1)
    reply = api.patch(user_path("chat", client), json={"nickname": "Egret"})
    assert "outcome" not in assert_problem(reply, 422, "unsupported", "`nickname`")

    def keep(**old):
        return faults.Rewrite(lambda body: body.get("result", body).update(old))

    path = user_path("mini", row)
    for app, endpoint, fault, request, named in [
        (chat, "upsert", keep(avatarUrl=client["avatarUrl"]), lambda: api.patch(
            user_path("chat", client), json={"nickname": "Egret", "picture": "p"}), "`picture`"),
        (chat, "upsert", keep(nickname=None), lambda: api.post(
            "/users", json={"provider": "chat", "subject": "new", "nickname": "N"}), "`nickname`"),
        (mini, "update", keep(level=1),
         lambda: api.patch(path, json={"attributes": {"level": 2}}), "`attributes.level`"),
        (mini, "account", keep(email="old@example.org"),
         lambda: api.patch(path + "/credentials", json={"email": "new@example.org"}), "`email`"),
    ]:
        app.inject(fault, endpoint, times=1)
        assert assert_problem(request(), 422, "unsupported", named)["outcome"] == "unknown"

    mini.inject(keep(level=3.0), "update", times=1)
    assert_ok(api.patch(path, json={"attributes": {"level": 3}}))

    tokens = user_path("chat", client) + "/tokens"
    chat.inject(keep(token="old"), "upsert", times=1)
    assert_problem(api.post(tokens, json={"token": "our-own"}), 502, "provider_error")
    chat.inject(faults.Respond(200, {"success": True, "revokedTokens": 0}), "revoke", times=1)
    assert_problem(api.delete(tokens, token="our-own"), 404, "not_found")


def test_a_query_too_long_for_the_vendor_is_not_sent(api, apps):
    # Each of these characters is escaped twice on its way to the vendor.
    for name, text in (("chat", "*" * 1000), ("mini", '"' * 1000)):
        query = "&".join(f"attributes.a{n}[contains]={text}" for n in range(4))
        reply = api.get(f"/users?provider={name}&{query}")
        assert 400 <= reply.status < 500 and "URL" in reply.json["detail"], reply
        assert apps[name].count("list") == 0
