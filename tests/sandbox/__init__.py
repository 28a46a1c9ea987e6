"""Simulated OnlyID, minapp, IMKIT and Alipay servers, written from the vendors' documents.

Each instance is one app on a loopback port of its own. Its methods are safe from any thread.

    web = OnlyID(tls=True, token_lifetime=2)    # keywords switch its module's ASSUMPTIONS
    web.assume(first_page=0)                    # ... as does this, at any time
    web.settings(timeout="1s")                  # its entry under the gateway's `providers`

Users are dicts in the vendor's own field names, with their id as text in `.subject`:

    user = web.add_user(nickname="Heron")       # the rest is made up; ABSENT leaves a field out
    web.add_users(100_000); web.update_user(user, city=None); web.remove_user(user)
    web.issue_code(user); web.issue_token(user); web.withdraw_consent(user)
    web.expire_codes(); web.expire_tokens(); web.revoke_tokens(); web.live_tokens(user)
    web.tokens[token].expires                   # Unix time
    web.client_secret = "rotated"               # credentials are plain attributes
    web.secrets()                               # all that must never leak

Calls are recorded as they arrive, under these endpoint names, or else "unknown":

    OnlyID  read list me token send_otp verify_otp
    Minapp  read list list_v1 update bulk_update account groups authorize redirect token refresh
    Imkit   list upsert batch_upsert bind revoke me
    Alipay  me token refresh revoke echo

    web.count("read", "list"); web.count(); web.count(web.READ); web.reset_calls()
    web.calls("read")[-1]                       # .method .path .query .headers .body .json .status
    web.presented[code]; web.connections; web.in_flight; web.peak_concurrency

Faults (see faults.py, and Result and Signature in alipay.py):

    web.inject(faults.ServerError(), "read", times=2)
    with web.hold("token", after=True) as gate: # released at the end of the block
        ...; gate.wait()                        # the code is spent and the reply not yet sent
    web.clear_faults(); web.drop_connections()
    web.stop(); web.start(); web.restart(host="127.0.0.2", tls="wrong_host")

A real nginx can stand in front of an app (see front.py); `pytest --front` puts one before each:

    web = OnlyID(front=True); web.front.log()   # .origin and settings() then lead to nginx
"""

from . import faults
from .alipay import Alipay
from .imkit import Imkit
from .minapp import Minapp
from .onlyid import OnlyID
from .vendor import ABSENT

__all__ = ["ABSENT", "Alipay", "Imkit", "Minapp", "OnlyID", "PROVIDERS", "Sandbox", "faults"]

PROVIDERS = {"web": OnlyID, "mini": Minapp, "chat": Imkit, "wallet": Alipay}


class Sandbox(dict):
    """One app at each vendor, by provider name: sandbox.web, or sandbox["web"]."""

    def __init__(self, **options):
        super().__init__({name: vendor(**options) for name, vendor in PROVIDERS.items()})
        self.web, self.mini, self.chat, self.wallet = self.values()
        self._others = []

    def another(self, vendor, **options):
        """A further app, closed with the sandbox: another(OnlyID, seed=1, tls=True)."""
        self._others.append(vendor(**options))
        return self._others[-1]

    def settings(self):
        return {name: vendor.settings() for name, vendor in self.items()}

    def vendors(self):
        return [*self.values(), *self._others]

    def close(self):
        for vendor in self.vendors():
            vendor.stop()
        for vendor in self.vendors():
            vendor.close()
