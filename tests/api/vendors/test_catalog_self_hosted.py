"""What is particular to authentik, Kratos and Casdoor. See also test_catalog.py."""

import pytest
import yaml

from harness import (
    Only, assert_ok, assert_problem, default_config, run_idmux, user_path, write_config)
from harness.descriptions import config_of, yaml_blocks
from harness.paging import ids_in, ids_of, pages
from harness.steps import fetch
from sandbox.directories.authentik import Authentik
from sandbox.directories.casdoor import Casdoor
from sandbox.directories.kratos import Kratos


@pytest.fixture
def serve(start_gateway):
    """The client of a gateway with these providers."""
    return lambda **providers: start_gateway(providers=Only(providers)).api


@pytest.mark.parametrize("kind, assumptions", [
    (Authentik, {}), (Authentik, {"page_size_cap": 8}), (Casdoor, {})])
def test_a_listing_that_fills_its_last_page_ends(sandbox, serve, kind, assumptions):
    """A page past the end is a 404 at authentik, and the last one again at Casdoor."""
    vendor = sandbox.another(kind, **assumptions)
    users = vendor.add_users(40, createdTime="2024-05-06T07:08:09Z")
    listing = list(pages(serve(dir=vendor), [20]))
    assert sorted(ids_in(*listing)) == sorted(ids_of("dir", users))
    assert not any(page.get("partial") for page in listing)


def test_authentik_finds_an_address_in_any_case(sandbox, serve):
    vendor = sandbox.another(Authentik)
    # The search also looks into names, and these users fill its first page.
    vendor.add_users(110, name="heron@example.com")
    user = vendor.add_user(username="zz", email="Heron@Example.com")
    assert ids_in(*pages(serve(dir=vendor), [20], email="heron@example.COM")) == ids_of(
        "dir", [user])


def test_authentik_says_why_it_refuses_a_write(sandbox, serve):
    vendor = sandbox.another(Authentik)
    user, other = vendor.add_users(2)
    api, path = serve(dir=vendor), user_path("dir", user)

    assert_problem(api.patch(path, json={"preferred_username": other["username"]}), 409, "conflict")
    reply = api.patch(path, json={"email": "heron"})
    assert_problem(reply, 400, "invalid_request")
    assert reply.json["provider_message"] == "Enter a valid email address."


def test_kratos_without_a_key(sandbox, serve):
    vendor = sandbox.another(Kratos)
    vendor.api_key = None
    assert_ok(fetch(serve(dir=vendor), "dir", vendor.add_user()))
    assert "authorization" not in vendor.calls("read")[0].headers


def test_the_other_traits_on_kratoss_page(sandbox, start_gateway):
    vendor = sandbox.another(Kratos)
    vendor.schema["name"] = ".*"
    user = vendor.add_user(traits={"email": "heron@example.com", "name": "Heron"})
    overrides = yaml.safe_load(yaml_blocks("vendors/kratos.md")[1])
    api, path = start_gateway(config_of(vendor.settings(**overrides))).api, user_path("crm", user)

    assert assert_ok(api.patch(path, json={"name": "Rhea"}))["name"] == "Rhea"
    assert user["traits"] == {"email": "heron@example.com", "name": "Rhea"}
    assert_problem(api.patch(path, json={"given_name": "Rhea"}), 422, "unsupported")


def test_kratos_verifies_each_address_by_itself(sandbox, serve):
    vendor = sandbox.another(Kratos)
    user, other = vendor.add_person(email="Heron@Example.com"), vendor.add_person()
    api, path = serve(dir=vendor), user_path("dir", user)
    assert assert_ok(api.get(path))["email_verified"] is True

    assert_problem(api.patch(path, json={"email": other["traits"]["email"]}), 409, "conflict")
    assert_problem(api.patch(path, json={"email": None}), 400, "invalid_request")
    found = assert_ok(api.patch(path, json={"email": "new@example.com"}))
    assert (found["email_verified"], found["phone_number_verified"]) == (False, True)

    # Kratos refuses to remove a trait that is not there.
    for _ in range(2):
        assert "phone_number" not in assert_ok(api.patch(path, json={"phone_number": None}))


def test_casdoor_stays_in_its_organization(sandbox, serve):
    vendor = sandbox.another(Casdoor)
    stranger, deleted = vendor.add_user(owner="built-in"), vendor.add_user(isDeleted=True)
    api = serve(dir=vendor)

    assert_problem(fetch(api, "dir", stranger), 404, "user_not_found")
    assert_problem(api.patch(user_path("dir", stranger), json={"name": "X"}), 404, "user_not_found")
    assert ids_in(*pages(api, [20], email=stranger["email"])) == []
    found, = assert_ok(api.get("/users"))["users"]
    assert (found["subject"], found["status"]) == (deleted.subject, "inactive")


def test_casdoors_refusals_come_with_status_200(sandbox, serve):
    vendor = sandbox.another(Casdoor)
    user, other = vendor.add_users(2)
    api, path = serve(dir=vendor), user_path("dir", user)

    assert_problem(api.patch(path, json={"email": other["email"]}), 409, "conflict")
    assert_problem(api.patch(path, json={"name": None}), 400, "invalid_request")
    assert {call.status for call in vendor.calls()} == {200}

    assert user["emailVerified"]
    assert assert_ok(api.patch(path, json={"email": "new@example.com"}))["email_verified"] is False


def test_casdoors_probe_sees_a_wrong_secret_that_a_read_would_not(sandbox, tmp_path):
    vendor = sandbox.another(Casdoor, public_profiles=True)
    file = write_config(tmp_path / "idmux.yaml", default_config({"dir": vendor.wrong_settings()}))
    done = run_idmux("check", "--probe", "-c", file)
    assert done.returncode == 1 and "Unauthorized operation" in done.stdout, done


def test_the_phone_numbers_on_casdoors_page(sandbox, serve):
    vendor = sandbox.another(Casdoor)
    user = vendor.add_person(phone_number="+8619900000042")
    api = serve(dir=vendor.settings(**yaml.safe_load(yaml_blocks("vendors/casdoor.md")[1])))

    found, = assert_ok(api.get("/users", params={"phone_number": "+8619900000042"}))["users"]
    assert (found["subject"], found["phone_number"]) == (user.subject, "+8619900000042")
