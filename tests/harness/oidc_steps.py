"""Steps for tests of one OpenID provider, which is configured as `sso`."""

from urllib.parse import urlencode

from .client import assert_ok
from .configuration import Only, default_config, write_config
from .gateway import run_idmux
from .steps import NO_CACHE, fields_of, redeem


def try_login(api, issuer, user=None):
    """The reply to a login of this user, or of a new one."""
    return redeem(api, "sso", issuer.issue_code(issuer.add_user() if user is None else user))


def new_session(api, issuer, user=None):
    return assert_ok(try_login(api, issuer, user), 201)


def read_me(api, session):
    """The reply to a read with the session that does not use the cache."""
    return api.get("/users/me", token=session["token"], headers=NO_CACHE)


def my_fields(api, session):
    return fields_of(assert_ok(read_me(api, session)))


def auth_status(api, session):
    return api.get("/auth", token=session["token"]).status


def send_logout_token(api, token):
    return api.post("/providers/sso/backchannel-logout", key=None,
                    body=urlencode({"logout_token": token}),
                    headers={"Content-Type": "application/x-www-form-urlencoded"})


def only_sso(settings):
    return {"providers": Only(sso=settings)}


def check(directory, providers, *flags):
    """Runs `idmux check` on these providers."""
    file = write_config(directory / "checked.yaml", default_config(providers))
    return run_idmux("check", "-c", file, *flags)
