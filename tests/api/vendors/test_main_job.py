"""Read, list, batch, log in and write at every provider type, directly and through nginx."""

import collections
import re
import socket

import pytest

from harness import Only, assert_ok, concurrently, tls_context, user_path, wait_until
from harness.steps import NO_CACHE, fetch, list_all, log_in, subjects, whose
from sandbox import Alipay, Imkit, Minapp, OnlyID, front
from sandbox.standards import Directory, Issuer

USERS = 250
AT_ONCE = 24


class Scim(Directory):
    """It also carries out the filter that asks for many ids."""

    def _on_list(self, call):
        page = super()._on_list(call)
        if asked := re.findall(r'id eq "(\w+)"', call.query.get("filter", "")):
            return {**page, "totalResults": len(asked),
                    "Resources": [self.users[subject] for subject in asked]}
        return page


def read(api, vendor, users):
    for user in users[:3 * front.REQUESTS_PER_CONNECTION]:
        assert assert_ok(fetch(api, "it", user))["subject"] == user.subject


def read_by_token(api, vendor, users):
    for user in users[:3 * front.REQUESTS_PER_CONNECTION]:
        assert assert_ok(whose(api, "it", vendor.issue_token(user)))["subject"] == user.subject


def check_listing(api, vendor, users):
    for limit in 100, 1000:
        assert sorted(list_all(api, "it", limits=[limit])) == sorted(subjects(users))


def batch(api, vendor, users):
    asked = subjects(users[-4 * AT_ONCE:])
    before = vendor.count()
    reply = assert_ok(api.post("/users/batch", json={"ids": [f"it:{one}" for one in asked]},
                               headers=NO_CACHE))
    assert ([user["subject"] for user in reply["users"]], reply["errors"]) == (asked, [])
    assert vendor.count() > before


def log_in_at_once(api, vendor, users):
    """A code works once, so a connection that nginx closes must cost no login."""
    def use_gateway(index):
        for user in users[-4 * AT_ONCE:][index::AT_ONCE]:
            token = log_in(api, "it", vendor, user)["token"]
            found = assert_ok(api.get("/users/me", token=token, headers=NO_CACHE))
            assert found["subject"] == user.subject

    concurrently(AT_ONCE, use_gateway)
    assert set(vendor.presented.values()) == {1}


def writing(endpoint, patch):
    def write(api, vendor, users):
        def change(index):
            assert_ok(api.patch(user_path("it", users[index]), json=patch(f"Egret {index:02}")))

        concurrently(AT_ONCE, change)
        bodies = [call.body.decode() for call in vendor.calls(endpoint)]
        assert [sum(f"Egret {index:02}" in body for body in bodies)
                for index in range(AT_ONCE)] == [1] * AT_ONCE

    return write


# All that each type can do. Where only a login gives access to a user, the logins come first.
JOBS = {
    OnlyID: [read, check_listing, batch, read_by_token, log_in_at_once],
    Minapp: [read, check_listing, batch,
             writing("update", lambda text: {"attributes": {"motto": text}})],
    Imkit: [read, check_listing, batch, read_by_token,
            writing("upsert", lambda text: {"nickname": text})],
    Alipay: [log_in_at_once, batch, read_by_token],
    Issuer: [log_in_at_once, batch, read_by_token],
    Scim: [read, check_listing, batch, writing("patch", lambda text: {"nickname": text})],
}


def assert_nginx_did_its_part(vendor):
    wait_until(lambda: len(vendor.front.log()) >= vendor.count(), what="nginx to log each call")
    log = vendor.front.log()
    assert {entry["tls"] for entry in log} <= {"TLSv1.2", "TLSv1.3"}
    assert any(entry["gzip_ratio"] for entry in log)
    assert min(entry["seconds"] for entry in log) >= front.LATENCY - 0.001

    lengths = collections.Counter(entry["connection"] for entry in log)
    assert max(lengths.values()) == front.REQUESTS_PER_CONNECTION
    for entry in log:
        if entry["number"] == front.REQUESTS_PER_CONNECTION and "HTTP/1" in entry["request"]:
            assert entry["connection_header"] == "close"

    context = tls_context()
    context.set_alpn_protocols(["h2", "http/1.1"])
    with context.wrap_socket(socket.create_connection(("127.0.0.1", vendor.front.port)),
                             server_hostname="127.0.0.1") as connection:
        assert connection.selected_alpn_protocol() == "h2"


@pytest.mark.parametrize("path", ["direct", "nginx"])
@pytest.mark.parametrize("kind", JOBS)
def test_the_main_job(start_gateway, sandbox, kind, path):
    vendor = sandbox.another(kind, front=path == "nginx")
    users = vendor.add_users(USERS, **({"motto": "none"} if kind is Minapp else {}))
    settings = vendor.settings(timeout="1m", rate_limit="10000/s")
    api = start_gateway(providers=Only({"it": settings})).api

    for job in JOBS[kind]:
        job(api, vendor, users)
    if vendor.front:
        assert_nginx_did_its_part(vendor)
