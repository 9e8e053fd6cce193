"""The values read from one FRR daemon, and how they override the configuration file's."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from frr_flexalgo.model.settings import Advertised
from frr_flexalgo.model.topology import NO_ATTRIBUTES, Definition, LinkAttributes


@dataclass(frozen=True, slots=True)
class Learned:
    """Link attributes by interface name, and Flexible Algorithm Definitions by algorithm."""

    links: Mapping[str, LinkAttributes] = field(default_factory=dict)
    definitions: Mapping[int, Definition] = field(default_factory=dict)

    def __or__(self, newer: "Learned") -> "Learned":
        return Learned({**self.links, **newer.links}, {**self.definitions, **newer.definitions})

    def missing_from(self, newer: "Learned") -> "Learned":
        """The links and definitions that `newer` does not have."""
        return Learned(
            {name: a for name, a in self.links.items() if name not in newer.links},
            {n: d for n, d in self.definitions.items() if n not in newer.definitions},
        )

    def over(self, file: Advertised) -> Advertised:
        """What to advertise: the file's values, overridden by those that the daemon has."""
        links = {
            name: attributes.over(file.links.get(name, NO_ATTRIBUTES))
            for name, attributes in self.links.items()
        }
        # Only a definition that the file has too is taken. isisd floods its own, and a copy under
        # the companion's ID could win a tie in the FAD election, for FRR's Segment Routing too.
        definitions = {
            number: _over(self.definitions[number], own) if number in self.definitions else own
            for number, own in file.definitions.items()
        }
        return replace(
            file,
            links={**file.links, **links},
            definitions=definitions,
            delays_of_host=frozenset(n for n, a in self.links.items() if a.delay_us is not None),
        )


def _over(host: Definition, file: Definition) -> Definition:
    return replace(
        file,
        metric=host.metric,
        priority=host.priority,
        exclude=host.exclude or file.exclude,
        include_any=host.include_any or file.include_any,
        include_all=host.include_all or file.include_all,
        prefix_metric=host.prefix_metric or file.prefix_metric,
    )
