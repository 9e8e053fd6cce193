"""What ospfd's API leaves out: any LSA of over 1488 bytes, and with it the messages then queued.

It says nothing of either, and the client may be left with an older version. Only ospfd's own
listing shows the truth.
"""

import re

from frr_flexalgo.wire.ospf.lsa import MAX_AGE_S

LISTING = "show ip ospf database"

_MAX_LINKS = 122
_ROUTER_LSA = re.compile(r"^\S+ +(\S+) +(\d+) 0x\w+ 0x\w+ (\d+) *$", re.MULTILINE)


def listing_gap_s(lsas: int) -> float:
    """The least time between two listings, which cost ospfd more the longer they are."""
    return 3 + lsas / 500


def oversized(listing: str) -> str | None:
    """Why the API must not be used, if the listing shows it."""
    for router, age_s, links in _ROUTER_LSA.findall(listing):
        if int(links) > _MAX_LINKS and int(age_s) < MAX_AGE_S:
            return (
                f"the router LSA of {router} has {links} links, and ospfd's API passes on none "
                f"with more than {_MAX_LINKS}"
            )
    return None
