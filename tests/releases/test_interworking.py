"""What this release sends does not confuse the last one, and the reverse."""

import json
from dataclasses import replace

import pytest

from frr_flexalgo.api import snapshot
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.model.topology import OwnRoute
from frr_flexalgo.wire.ospf.links import POINT_TO_POINT, RouterLink, encode_link_tlv
from frr_flexalgo.wire.values import NodeTags, encode_node_tags
from lab import isis_bytes as i
from tests import ospf_bytes as o
from tests.capture import framing
from tests.networks import Net
from tests.releases.builds import CURRENT, LAST, build_release
from tests.wire.test_exceptions import ALONE, ISIS, OSPFV2, OSPFV3, REFERENCE

pytestmark = pytest.mark.xdist_group("releases")

TAGS = b"".join(encode_node_tags(NodeTags(0, frozenset([(128, 46)]), frozenset([128]))))


def isis_frames():
    companion = i.lsp(9, i.alias(2), i.capability(i.tlv(21, TAGS)), *ISIS.values())
    return [i.frame(i.lsp(2, i.neighbor(9))), i.frame(companion)]


def ospfv2_frames():
    said = o.information(2, o.tlv(32769, "00000002"), o.tlv(10, TAGS))
    return [framing.ipv4(framing.update(o.router_lsa(2), said, o.lsa(2, 10, 7 << 24, OSPFV2)))]


def ospfv3_frames():
    link = RouterLink(POINT_TO_POINT, 3, 5, 6, 10, ipv6_addresses=(b"\xfd" + bytes(15),))
    lsas = [
        o.lsa(2, 0x2001, 0, "00000013"),
        o.lsa(2, 0xA00C, 0, o.tlv(32769, "00000002"), o.tlv(10, TAGS)),
        o.lsa(2, 0xA021, 0, bytes(4), encode_link_tlv(3, link)),
        o.lsa(2, 0xA029, 0, REFERENCE, OSPFV3),
    ]
    body = o.join(len(lsas).to_bytes(4), *lsas)
    return [framing.ipv6(o.join("0304", (16 + len(body)).to_bytes(2), "00000002", bytes(8), body))]


def test_release_0_2_0_makes_no_prefix_problem_or_class_of_the_newer_advertisements(
    saved, tmp_path
):
    captures = [
        saved(framing.pcap(frames()), f"{frames.__name__}.pcap")
        for frames in (isis_frames, ospfv2_frames, ospfv3_frames)
    ]
    routers = {f"{path.name} has router 2" for path in captures}
    steering = {f"{path.name} has steering" for path in captures}
    assert build_release("0.2.0", tmp_path).ask("captured", captures) == routers
    assert CURRENT.ask("captured", captures) == routers | steering


def test_commands_and_sidecars_of_the_last_release_and_this_one_share_snapshots(saved, tmp_path):
    last = build_release(LAST, tmp_path)
    net = Net("a b").link("a", "b").steer("ef", no_path="drop").prefix("b", "172.16.0.0/16", 0)
    (known,) = CURRENT.ask("known_fields")
    (theirs,) = last.ask("write_snapshot", saved(net), json.loads(known))
    assert snapshot.decode(bytes.fromhex(theirs)) == read_topology(net)

    net.router("a")["exceptions"] = [str(ALONE.prefix)]
    net.setting("a").update(steer={"dscp": "ef", "exit": "nearest"}, no_path="fall-back")
    ours = replace(read_topology(net), own_routes=(OwnRoute(ALONE.prefix, "a route", "to-b", 2),))
    assert snapshot.decode(snapshot.encode(ours)) == ours
    (known,) = last.ask("known_fields")
    assert last.ask("read_snapshot", snapshot.encode(ours, json.loads(known)).hex()) == {"a", "b"}
