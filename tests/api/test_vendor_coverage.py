"""Each row of docs/vendors/coverage.md is true: its route makes that call at the vendor."""

import re

from harness import ROOT, assert_ok, user_path

ROW = re.compile(r"^\| (\w+) \| `(\w+) (/[^`]*)`([^|]*)\| `(\w+ /[^`]*)`", re.MULTILINE)


def documented():
    text = (ROOT / "docs/vendors/coverage.md").read_text(encoding="utf-8")
    return [(vendor, method, call, remark.strip(", "), route)
            for vendor, method, call, remark, route in ROW.findall(text)]


def test_every_current_call_of_the_vendors_is_reached(start_gateway, sandbox):
    web, mini, chat, wallet = sandbox.values()
    api = start_gateway(providers={"grouped": mini.settings(read_groups=True)}).api
    visitor, reader, member, client, payer = (app.add_user() for app in (web, *sandbox.values()))
    profile, chatter = user_path("mini", member), user_path("chat", client)
    v1, v19 = "/oserve/v1/miniapp/user-profile/", "/oserve/v1.9/miniapp/user_profile/"

    # Vendor, method, call and remark as in the table -> path, options, what the call must hold.
    calls = {
        ("OnlyID", "POST", "/api/open/access-token", ""): (
            "/sessions", {"json": {"provider": "web", "code": web.issue_code(visitor)}}, None),
        ("OnlyID", "GET", "/api/open/user-info", ""): (
            "/users/me?provider=web", {"token": web.issue_token(reader)}, None),
        ("OnlyID", "GET", "/api/open/users/{id}", ""): (user_path("web", reader), {}, None),
        ("OnlyID", "GET", "/api/open/users", ""): ("/users?provider=web", {}, None),
        ("minapp", "GET", f"{v1}?user_id=", ""): (user_path("grouped", member), {}, "user_id="),
        ("minapp", "GET", v1, ""): ("/users?provider=mini&group=101", {}, "group__in=101"),
        ("minapp", "GET", v19, ""): ("/users?provider=mini", {}, None),
        ("minapp", "GET", v19 + "{id}/", ""): (profile, {}, None),
        ("minapp", "PUT", v19 + "{id}/", ""): (
            profile, {"json": {"attributes": {"level": 2}}}, None),
        ("minapp", "PUT", "/oserve/v2.0/miniapp/user/account/{id}/", ""): (
            f"{profile}/credentials", {"json": {"preferred_username": "egret"}}, None),
        ("IMKIT", "POST", "/admin/clients", "profile only"): (
            chatter, {"json": {"nickname": "Egret"}}, '"nickname":"Egret"'),
        ("IMKIT", "POST", "/admin/clients", "issuing a token"): (
            f"{chatter}/tokens", {"json": {}}, '"issueAccessToken":true'),
        ("IMKIT", "POST", "/admin/clients", "binding a token"): (
            f"{chatter}/tokens", {"json": {"token": "our-own"}}, '"token":"our-own"'),
        ("Alipay", "POST", "/v2/users/inquiryUserInfo", ""): (
            "/users/me?provider=wallet", {"token": wallet.issue_token(payer)}, None),
    }
    rows = documented()
    assert [row[:4] for row in rows] == list(calls)

    for vendor, method, call, remark, route in rows:
        app = {"OnlyID": web, "minapp": mini, "IMKIT": chat, "Alipay": wallet}[vendor]
        path, options, mark = calls[vendor, method, call, remark]
        our_method, pattern = route.split()
        assert re.fullmatch(pattern_of(pattern), path.partition("?")[0]), route

        app.reset_calls()
        reply = api.request(our_method, path, **options)
        assert_ok(reply, 201 if our_method == "POST" else 200)
        assert any(made.method == method and made.status == 200
                   and re.search(pattern_of(call) + "$", made.path)
                   and (mark or "") in made.target + made.body.decode()
                   for made in app.calls()), (method, call, remark)

    assert assert_ok(api.get(user_path("grouped", member)))["groups"] == ["101"]


def pattern_of(template):
    return re.escape(template.partition("?")[0]).replace(r"\{id\}", "[^/]+")
