"""What the router is able to do just now. It advertises nothing beyond that."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.daemon.actions import LocalState
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import Announcement, Dataplane, Steering


class Abilities(NamedTuple):
    forwards: bool
    multicast: int | None
    """The algorithm of `[multicast]`, while pimd can be given its trees. Otherwise the router joins
    by the IGP, and a join would loop if the trees led through it."""
    tunnel_ends: frozenset[Prefix]
    steering: Steering

    @classmethod
    def of(cls, local: LocalState, settings: Settings, decision: Decision) -> "Abilities":
        has_trees = local.feeds_multicast and not decision.multicast_too_large
        multicast = settings.multicast if has_trees else None
        steering = local.steering & settings.advertised.steering
        if local.host_routes is None:  # Steering would pass over the host's own routes.
            steering = frozenset()
        return cls(local.forwarding, multicast, local.tunnel_ends, steering)

    def limit(
        self, announcements: Mapping[str | None, Announcement], interfaces: Mapping[int, Interface]
    ) -> dict[str | None, Announcement]:
        """Each area's announcement, with only the dataplanes, tunnel ends and classes that work."""
        held = {address for interface in interfaces.values() for address in interface.addresses}
        ends = frozenset(end for end in self.tunnel_ends if end.address in held)
        return {
            area: replace(
                announcement,
                participation=frozenset(
                    e for e in announcement.participation if self._serves(e[0])
                ),
                tunnel_ends=ends,
                steering=self.steering,
                multicast=self.multicast,
            )
            for area, announcement in announcements.items()
        }

    def _serves(self, dataplane: Dataplane) -> bool:
        return self.forwards or dataplane is not Dataplane.IP
