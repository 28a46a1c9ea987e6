"""Run the five simulated vendors, each with a few made-up users, until interrupted.

On a vendor's port, /sandbox/code gives a fresh login code for its first user and /sandbox/token
a fresh token of that user's, where the vendor has such things.
"""

import argparse
import functools
import os
import shlex
import signal
import sys
from pathlib import Path

from . import PROVIDERS
from .crm import Crm

VENDORS = {**PROVIDERS, "crm": Crm}
USERS = 25
STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}


def start(name, port):
    """Start one vendor, and return what a gateway and its user need to know of it."""
    try:
        vendor = VENDORS[name](port=port)
    except OSError as error:
        sys.exit(f"sandbox: cannot listen on 127.0.0.1:{port}: {os.strerror(error.errno)}")
    user = vendor.add_users(USERS)[0]
    if name in ("web", "wallet"):
        vendor.pages["/sandbox/code"] = functools.partial(vendor.issue_code, user)
    if name in ("web", "chat", "wallet"):  # The others have no tokens of users.
        vendor.pages["/sandbox/token"] = functools.partial(vendor.issue_token, user)
    settings = {"api_key": vendor.api_key} if name == "crm" else vendor.settings(type=None)
    return {**settings, "origin": vendor.origin, "user": user.subject}


def main():
    parser = argparse.ArgumentParser(prog="python3 -m sandbox", description=__doc__)
    parser.add_argument("--port", type=int, default=18081,
                        help="the first of five ports in a row (default: %(default)s)")
    parser.add_argument("--env-file", type=Path,
                        help="once ready, put the settings in this file instead of printing them")
    options = parser.parse_args()
    if not 0 < options.port <= 65536 - len(VENDORS):
        parser.error(f"--port {options.port} is not the first of five ports")

    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)  # Before the loop's thread starts.
    exports = "".join(
        f"export DEMO_{name.upper()}_{setting.upper()}={shlex.quote(value)}\n"
        for port, name in enumerate(VENDORS, options.port)
        for setting, value in start(name, port).items())
    if options.env_file:
        partial = options.env_file.with_suffix(".partial")
        partial.write_text(exports)
        partial.rename(options.env_file)
    else:
        print(exports, end="", flush=True)
    signal.sigwait(STOP_SIGNALS)


main()
