"""What only Keycloak, Auth0, Okta, Entra, Clerk or Supabase does. See also test_catalog.py."""

import copy

import pytest

from harness import Only, assert_ok, assert_problem, user_path
from harness.paging import ids_in, ids_of, pages
from harness.steps import fetch, fields_of
from sandbox import ABSENT
from sandbox.directories import DIRECTORIES, okta


@pytest.fixture
def start(start_gateway, sandbox):
    """start(type, **assumptions) gives a simulator, and the client of a gateway before it."""
    def run(name, settings=None, **assumptions):
        vendor = sandbox.another(DIRECTORIES[name], **assumptions)
        providers = Only({"dir": vendor.settings(**(settings or {}))})
        return vendor, start_gateway(providers=providers).api

    return run


def read(api, user):
    return fields_of(assert_ok(fetch(api, "dir", user)))


def test_keycloak_keeps_what_a_write_does_not_name(start):
    vendor, api = start("keycloak")
    user = vendor.add_person()
    before = copy.deepcopy(dict(user))
    assert_ok(api.patch(user_path("dir", user), json={"given_name": "Egret"}))
    assert user == {**before, "firstName": "Egret"}

    # Without attributes in the body, Keycloak takes null for "no change".
    bare = vendor.add_user(attributes=ABSENT, email=ABSENT)
    assert_ok(api.patch(user_path("dir", bare), json={"given_name": None}))
    assert "firstName" not in bare and "lastName" in bare


def test_keycloak_does_not_call_a_new_contact_verified(start):
    vendor, api = start("keycloak")
    user = vendor.add_person()
    for name, new in (("email", "egret@example.com"), ("phone_number", "+14155550100")):
        for value, verified in ((read(api, user)[name], True), (new, False)):
            reply = assert_ok(api.patch(user_path("dir", user), json={name: value}))
            assert (reply[name], reply[f"{name}_verified"]) == (value, verified)


def test_keycloak_without_the_role(start):
    vendor, api = start("keycloak", role="view-users")
    user = vendor.add_person()
    assert read(api, user) == vendor.normalized(user)
    reply = api.patch(user_path("dir", user), json={"status": "inactive"})
    assert_problem(reply, 502, "provider_misconfigured")


@pytest.mark.parametrize("total_is_capped", [True, False])
def test_auth0_says_that_a_listing_is_cut_off(start, total_is_capped):
    vendor, api = start("auth0", total_is_capped=total_is_capped)
    api.validate = False
    vendor.add_users(999)
    assert not any(page.get("partial") for page in pages(api, [1000]))

    vendor.add_users(4)
    listing = list(pages(api, [777, 130]))
    assert len(ids_in(*listing)) == len(set(ids_in(*listing))) == 1000
    assert listing[-1]["partial"]
    assert [error["omitted"] for error in listing[-1]["errors"]] == ["remainder"]
    assert {call.status for call in vendor.calls("list")} == {200}


def test_auth0_finds_an_address_that_is_stored_with_capitals(start):
    vendor, api = start("auth0")
    users = [vendor.add_user(email="heron@example.com"),
             vendor.add_user(email="Heron@Example.com", user_id="samlp|staff|Heron@Example.com")]
    assert ids_in(*pages(api, [20], email="heron@example.com")) == ids_of("dir", users)
    assert read(api, users[1])["email"] == "Heron@Example.com"


@pytest.mark.parametrize("name", ["auth0", "clerk", "okta", "supabase"])
def test_sign_ups_during_a_listing_repeat_nobody(start, name):
    vendor, api = start(name)
    api.validate = False
    users = vendor.add_users(30)
    first = next(pages(api, [20]))
    vendor.add_users(vendor.LARGEST_PAGE + 20)
    seen = ids_in(first, *pages(api, [100], first["next_cursor"]))
    assert len(seen) == len(set(seen)) and set(ids_of("dir", users)) <= set(seen)


def test_okta_as_a_service_app(start):
    vendor, api = start("okta", credential="private_key")
    user = vendor.add_person()
    for count in (1, 2):
        assert read(api, user) == vendor.normalized(user)
        assert_ok(api.patch(user_path("dir", user), json={"nickname": f"Egret {count}"}))
        assert vendor.count("token") == count
        vendor.expire_tokens()


def test_okta_refuses_an_assertion_signed_with_another_key(start_gateway, sandbox):
    vendor = sandbox.another(okta.Okta, credential="private_key")
    api = start_gateway(providers=Only({"dir": vendor.wrong_settings()})).api
    assert_problem(fetch(api, "dir", vendor.add_user()), 502, "provider_misconfigured")


def test_each_of_oktas_statuses(start):
    vendor, api = start("okta")
    for theirs, ours in {**okta.STATUSES, "ACTIVATING": "inactive"}.items():
        assert read(api, vendor.add_user(status=theirs))["status"] == ours


def test_clerk_finds_only_the_main_address(start):
    vendor, api = start("clerk")
    user = vendor.add_user()
    old, main = (item["email_address"] for item in user["email_addresses"])
    assert ids_in(*pages(api, [20], email=main)) == ids_of("dir", [user])
    assert ids_in(*pages(api, [20], email=old)) == []


@pytest.mark.parametrize("name, fields, status", [
    ("clerk", {"deprovisioned": True}, "inactive"),
    ("clerk", {"locked": True}, "frozen"),
    ("clerk", {"deprovisioned": ABSENT}, "active"),
    ("supabase", {"deleted_at": "2021-03-04T05:06:07.123456Z"}, "inactive"),
    ("supabase", {"banned_until": "2021-03-04T05:06:07.123456Z"}, "active"),
])
def test_a_status_that_no_write_sets(start, name, fields, status):
    vendor, api = start(name)
    assert read(api, vendor.add_user(**fields))["status"] == status


def test_supabase_finds_an_address_behind_pages_of_looser_matches(start):
    vendor, api = start("supabase")
    for number in range(240):
        vendor.add_person(email=f"{number}heron@example.com")
        if number == 120:
            user = vendor.add_person(email="heron@example.com")
    listing = list(pages(api, [5], email="heron@example.com"))
    assert ids_in(*listing) == ids_of("dir", [user])
    assert {page.get("total", 1) for page in listing} == {1}
