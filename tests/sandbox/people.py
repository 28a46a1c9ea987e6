"""Made-up people, the same on every run."""

import hashlib
from typing import NamedTuple

GIVEN_NAMES = ("Lan", "Oskar", "Mirela", "Tobias", "Yuna", "Anselm", "Priya", "Joaquin", "Wen",
               "Ilse", "Kofi")
FAMILY_NAMES = ("Qiao", "Brandvold", "Okonkwo", "Teixeira", "Halloran", "Shen", "Varga")
NICKNAMES = ("青竹", "Heron", "晚风", "Juniper", "小满", "Pebble", "Zoë", "山雀", "Marlow")
PLACES = (("浙江省", "杭州市"), ("四川省", "成都市"), ("福建省", "厦门市"))
EPOCH = 1_600_000_000


class Person(NamedTuple):
    number: int
    digest: str  # 64 hex digits from the number alone, to cut ids from.
    nickname: str
    given_name: str
    family_name: str
    female: bool
    email: str
    mobile: str
    avatar: str
    birth_year: int
    province: str
    city: str
    created: int  # Unix time; rises with the number.
    active: int  # Unix time; in an order of its own.


def person(number, seed=0):
    """Another seed puts other people behind the same ids."""
    mixed = number + seed * 1_000_003
    given = GIVEN_NAMES[mixed % len(GIVEN_NAMES)]
    created = EPOCH + number * 60
    return Person(
        number, hashlib.sha256(b"%d" % number).hexdigest(),
        f"{NICKNAMES[mixed % len(NICKNAMES)]} {mixed}",
        given, FAMILY_NAMES[mixed % len(FAMILY_NAMES)], mixed % 2 == 1,
        f"{given.lower()}{mixed}@example.com", f"199{mixed % 10**8:08d}",
        f"https://example.com/avatars/{mixed}.png", 1960 + mixed * 7 % 50,
        *PLACES[mixed % len(PLACES)], created, created + mixed * 7_919_003 % 50_000_000)
