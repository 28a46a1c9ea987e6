"""Simulators of the vendors in adapters/catalog/, written from the vendors' documents.

Each module here holds one subclass of Directory, which is a Vendor (see `sandbox`) that also tells
a test what a gateway should make of it. directory.py has that interface.

    staff = sandbox.another(DIRECTORIES["okta"])
    user = staff.add_person(email="heron@example.com", phone_number="+15550100001")
    staff.normalized(user)                      # the fields that the gateway must give
    staff.disable(user)                         # as in the vendor's console

api/vendors/test_catalog.py runs the same tests on all of them.
"""

import importlib
import pkgutil

from .directory import Directory

__all__ = ["DIRECTORIES", "Directory"]

for _module in pkgutil.iter_modules(__path__):
    if not _module.name.startswith("test_"):
        importlib.import_module(f"{__name__}.{_module.name}")

DIRECTORIES = dict(sorted(Directory.by_type.items()))
