"""The routes of a topology file by networkx, sharing no code with the product."""

from copy import deepcopy
from functools import cache
from ipaddress import ip_network
from math import inf

import networkx as nx


def _far_side(link):
    return ("lan", link["lan"]) if "lan" in link else ("to", link["to"])


def _edges(network):
    """Each direction that passes the two-way check. A segment becomes a link to each member."""
    links = {router["name"]: router.get("links", []) for router in network["routers"]}
    attached = {name: {_far_side(link) for link in own} for name, own in links.items()}
    for name, own in links.items():
        for link in own:
            if "lan" in link:
                for far in links:
                    if far != name and _far_side(link) in attached[far]:
                        yield name, far, link
            elif ("to", name) in attached.get(link["to"], ()):
                yield name, link["to"], link


def _overloaded(network):
    return {router["name"] for router in network["routers"] if router.get("overload")}


def router_number(network, name):
    position, router = next((i, r) for i, r in enumerate(network["routers"]) if r["name"] == name)
    return int(router["id"].replace(".", ""), 16) if "id" in router else position + 1


def reached(network, root, below=inf):
    """The routers that links with an IGP metric below this one lead to."""
    graph = nx.DiGraph()
    graph.add_node(root)
    no_transit = _overloaded(network) - {root}
    for near, far, link in _edges(network):
        if link.get("metric", 10) < below and near not in no_transit:
            graph.add_edge(near, far)
    return nx.descendants(graph, root) | {root}


def _links_of(network, name):
    """A router's links that pass the two-way check, and all onto a segment."""
    own = next(r for r in network["routers"] if r["name"] == name).get("links", [])
    two_way = [link for near, _, link in _edges(network) if near == name]
    return [link for link in own if "lan" in link or link in two_way]


def _undrained(network, name):
    """The network with a router's links open to each neighbour or segment that leads to it."""
    senders = {
        near
        for near, far, link in _edges(network)
        if far == name and "to" in link and link.get("metric", 10) < 2**24 - 1
    }

    def opened(link):
        return link | {"metric": 1} if "lan" in link or link["to"] in senders else link

    routers = [
        r | {"links": list(map(opened, r.get("links", [])))} if r["name"] == name else r
        for r in network["routers"]
    ]
    return {**network, "routers": routers}


def winner(network, root, algorithm):
    def standing(heard):
        return [
            (
                entry["definition"].get("priority", 128),
                router_number(network, r["name"]),
                entry["definition"],
            )
            for r in network["routers"]
            for entry in r.get("algorithms", [])
            if entry["id"] == algorithm and "definition" in entry and r["name"] in heard
        ]

    by_igp = reached(network, root, below=2**24 - 1)
    if not any(link.get("metric", 10) < 2**24 - 1 for link in _links_of(network, root)):
        by_igp = reached(_undrained(network, root), root, below=2**24 - 1)
    found = standing(by_igp) or [
        one for one in standing(reached(network, root)) if one[2].get("metric", "igp") != "igp"
    ]
    return max(found, key=lambda candidate: candidate[:2])[2] if found else None


def _weight(network, definition, link):
    def bits(values):
        return {network.get("affinities", {}).get(value, value) for value in values}

    colours, any_of = bits(link.get("affinity", [])), bits(definition.get("include_any", []))
    if (
        colours & bits(definition.get("exclude", []))
        or (any_of and not colours & any_of)
        or not colours >= bits(definition.get("include_all", []))
        or link.get("bandwidth", inf) < definition.get("min_bandwidth", 0)
        or link.get("delay_us", 0) > definition.get("max_delay_us", inf)
        or set(link.get("srlgs", [])) & set(definition.get("exclude_srlgs", []))
    ):
        return None
    if definition.get("metric", "igp") == "igp":
        return None if link.get("metric") == 2**24 - 1 else link.get("metric", 10)
    return link.get({"delay": "delay_us", "te": "te_metric"}[definition["metric"]])


def _is_unfit(definition, link):
    is_costed_out = link.get("metric") == 2**24 - 2 and definition.get("metric", "igp") != "igp"
    return is_costed_out or link.get("measured", {}).get("lossy", False)


def _an_end_disagrees(network, winner_at, definition, near, link):
    """Whether a router on the link or its segment elects a definition that means something else."""

    def meaning(one):
        return {key: value for key, value in one.items() if key != "priority" and value != []}

    ends = {near} | {far for a, far, own in _edges(network) if own is link}
    elected = map(winner_at, ends)
    return any(one is not None and meaning(one) != meaning(definition) for one in elected)


def pruned_graph(network, root, algorithm, dataplane="ip"):
    """None if the root takes no part."""
    winner_at = cache(lambda name: winner(network, name, algorithm))
    definition = winner_at(root)
    joined = {
        router["name"]
        for router in network["routers"]
        for entry in router.get("algorithms", [])
        if entry["id"] == algorithm and dataplane in entry.get("dataplanes", ["ip"])
    }
    if definition is None or root not in joined:
        return None
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(joined)
    all_avoid_unfit_links = not any(
        r.get("native") for r in network["routers"] if r["name"] in joined
    )
    no_transit = _overloaded(network) - {root}
    for near, far, link in _edges(network):
        weight = _weight(network, definition, link)
        if link.get("metric") == 2**24 - 1 and _an_end_disagrees(
            network, winner_at, definition, near, link
        ):
            continue
        if {near, far} <= joined and weight is not None and near not in no_transit:
            if _is_unfit(definition, link) and all_avoid_unfit_links:
                weight += 2**24 - 1
            interface = link.get("interface") or link.get("to") or link["lan"]
            graph.add_edge(near, far, weight=weight, interface=interface)
    return graph


def as_native_routers_read(network):
    """The network without aliases, in which a router with a companion takes no part."""
    seen = deepcopy(dict(network))
    for router in seen["routers"]:
        router.pop("native", None)
        for entry in router["algorithms"] if router.pop("companion_id", None) else ():
            entry["dataplanes"] = []
    return seen


def _onward(network, graph, root, prefix):
    """The cost to the prefix from each router, without the root.

    From a native router on, only the routers that it can see count.
    """
    native = {router["name"] for router in network["routers"] if router.get("native")}
    unseen = {router["name"] for router in network["routers"] if "companion_id" in router}

    def costs_without(routers):
        def weight(_, sender, links):
            return None if sender in routers else min(link["weight"] for link in links.values())

        return nx.single_source_dijkstra_path_length(graph.reverse(False), prefix, weight=weight)

    if root in native:
        return costs_without(unseen | {root})
    if native:
        costs = costs_without(unseen | {root})
        graph.remove_edges_from(list(graph.out_edges(native & set(graph), keys=True)))
        graph.add_weighted_edges_from((name, prefix, costs[name]) for name in native & costs.keys())
    return costs_without({root})


def routes(network, root):
    """For each prefix the cost, and every (neighbour, interface) on a simple shortest path."""
    origins, heard = {}, reached(network, root)
    pruned = cache(lambda algorithm: pruned_graph(network, root, algorithm))
    for router in network["routers"]:
        for entry in router.get("prefixes", []) if router["name"] in heard else []:
            origins.setdefault(str(ip_network(entry["prefix"])), []).append((router["name"], entry))
    found = {}
    for prefix, advertised in origins.items():
        algorithm, *others = {entry["algorithm"] for _, entry in advertised}
        if others or root in dict(advertised):
            continue
        if pruned(algorithm) is None:
            continue
        graph = pruned(algorithm).copy()
        for name, entry in advertised:
            graph.add_edge(name, prefix, weight=entry.get("metric", 0))
        first_links = list(graph.out_edges(root, data=True))
        onward = _onward(network, graph, root, prefix)
        costs = [
            (d["weight"] + onward[n], n, d["interface"]) for _, n, d in first_links if n in onward
        ]
        if costs:
            best = min(costs)[0]
            found[prefix] = best, {(n, interface) for cost, n, interface in costs if cost == best}
    return found


def tree(network, root, algorithm=128, dataplane="soft"):
    """For each router that the tree reaches, its parent and cost."""
    if (graph := pruned_graph(network, root, algorithm, dataplane)) is None:
        return None
    parents, costs = nx.dijkstra_predecessor_and_distance(graph, root)
    shortest = nx.DiGraph((parent, name) for name in parents for parent in parents[name])
    shortest.add_node(root)
    hops = nx.single_source_shortest_path_length(shortest, root)

    def best(names):
        return min(names, key=lambda name: (hops[name], -router_number(network, name)))

    return {name: (None if name == root else best(parents[name]), costs[name]) for name in costs}


def _igp_graph(network, advertisers):
    """The IGP's links, and one from each advertiser to "prefix"."""
    graph = nx.DiGraph()
    graph.add_nodes_from(router["name"] for router in network["routers"])
    graph.add_weighted_edges_from((name, "prefix", metric) for name, metric in advertisers.items())
    for near, far, link in sorted(_edges(network), key=lambda edge: -edge[2].get("metric", 10)):
        if link.get("metric", 10) < 2**24 - 1:
            graph.add_edge(near, far, weight=link.get("metric", 10))
    return graph


def _without_transit(graph, overloaded, source, end):
    """A view in which an overloaded router may only be the first, or the last before `end`."""
    return nx.subgraph_view(
        graph, filter_edge=lambda near, far, *_: near not in overloaded - {source} or far == end
    )


def exits(network, advertisers):
    """For each router, the first advertiser on each of the IGP's shortest paths to a prefix."""
    graph, found = _igp_graph(network, advertisers), {}
    for name in (router["name"] for router in network["routers"]):
        usable = _without_transit(graph, _overloaded(network), name, "prefix")
        paths = [[name]] if name in advertisers else []
        if not paths and nx.has_path(usable, name, "prefix"):
            paths = nx.all_shortest_paths(usable, name, "prefix", weight="weight")
        found[name] = {next(hop for hop in path if hop in advertisers) for path in paths}
    return found


def steered_route(network, root, algorithm, advertisers, *, nearest=False):
    """The cost and the next hops to an ordinary prefix, among the algorithm's routers; or None.

    `advertisers` has each one's metric. A link of maximum metric counts only between routers that
    the IGP joins anyway.
    """
    graph = pruned_graph(network, root, algorithm)
    heard = reached(network, root)
    advertisers = {name: metric for name, metric in advertisers.items() if name in heard}
    if graph is None or root in advertisers or not advertisers:
        return None
    transit = _without_transit(_igp_graph(network, {}), _overloaded(network), None, None)
    part = {
        n: i for i, names in enumerate(nx.strongly_connected_components(transit)) for n in names
    }
    ends_of = {}
    for near, far, link in _edges(network):
        if link.get("metric") == 2**24 - 1:
            ends_of.setdefault((near, link["interface"]), {near}).add(far)
    of, best = exits(network, advertisers), min(advertisers.values())
    for near, far, key, interface in list(graph.edges(keys=True, data="interface")):
        joins = len({part[end] for end in ends_of.get((near, interface), ())}) > 1
        keeps_exits = nearest or len(advertisers) == 1 or (of[far] and of[far] <= of[near])
        if joins or near in advertisers or not keeps_exits:
            graph.remove_edge(near, far, key)
    for name, metric in advertisers.items():
        graph.add_edge(name, "prefix", weight=0 if metric == best or not nearest else inf)
    onward = _onward(network, graph, root, "prefix")
    costs = [
        (link["weight"] + onward[far], far, link["interface"])
        for _, far, link in graph.out_edges(root, data=True)
        if onward.get(far, inf) < inf
    ]
    return (
        costs and (min(costs)[0], {one[1:] for one in costs if one[0] == min(costs)[0]})
    ) or None
