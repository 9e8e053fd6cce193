"""What a route event does to the routes that share its prefix, metric and selector. No I/O.

Each function returns the routes after the event, and whether that is certain. An event that the
routes already reflect must do no harm, since those that came during a dump are applied after it.
"""

from frr_flexalgo.host.route_messages import Entry

_REPLACED, _ONLY_ONE = 0x100, 0x200  # NLM_F_REPLACE, NLM_F_EXCL


def after_new(held: list[Entry], new: Entry, flags: int) -> tuple[list[Entry], bool]:
    if not held or flags & _ONLY_ONE:
        return [new], True
    if flags & _REPLACED:
        if len(held) == 1:
            return [new], True
        # The event does not say which one went. A program most often replaces its own.
        return [*(old for old in held if old.route.protocol != new.route.protocol), new], False
    # IPv6 joins next hops into one route, and then announces them all, under the newest's protocol.
    joined = [old for old in held if old == new or _share_ipv6_hops(old, new)]
    if new.version == 4:
        certain = not joined  # Else the two differ in something that is not kept, such as the MTU.
    else:
        certain = all(_with_hops_of(new, old) == new for old in joined)
    return [*(old for old in held if old not in joined), new], certain


def after_delete(held: list[Entry], gone: Entry) -> tuple[list[Entry], bool]:
    for place, old in enumerate(held):
        # An object's next hops may have changed since its route was announced.
        if old == gone or (gone.nexthop_id and _with_hops_of(gone, old) == gone):
            return held[:place] + held[place + 1 :], True
    left, certain = [], True
    for old in held:
        if not _share_ipv6_hops(old, gone):
            left.append(old)
            continue
        # Each IPv6 next hop has its own protocol and source, and only the first one's are told.
        certain = False
        if hops := old.route.hops - gone.route.hops:
            left.append(old._replace(route=old.route._replace(hops=hops)))
    return left, certain


def _share_ipv6_hops(one: Entry, other: Entry) -> bool:
    if one.version == 4 or one.nexthop_id or other.nexthop_id:
        return False
    return not one.route.hops.isdisjoint(other.route.hops)


def _with_hops_of(donor: Entry, entry: Entry) -> Entry:
    return entry._replace(route=entry.route._replace(hops=donor.route.hops))
