"""Steering in node administrative tags, against bytes written from RFC 7917 and RFC 7777."""

from ipaddress import ip_address

from frr_flexalgo.model.topology import Dataplane
from frr_flexalgo.wire.isis.capability import encode_participation
from frr_flexalgo.wire.isis.content import decode_content
from frr_flexalgo.wire.ospf.information import Codepoints, encode_identity
from frr_flexalgo.wire.values import NodeTags, encode_node_tags, read_node_tags
from lab import isis_bytes as i
from tests import ospf_bytes as o

JOINED = frozenset([(Dataplane.IP, 128)])
SAID = NodeTags(250, frozenset([(128, 40), (128, 46), (129, 0)]), frozenset([129]), 130)
TAGS = "fa0100fa fa020081 fa030082 fa208101 fa258041"


def test_isis_has_them_in_sub_tlv_21_and_ospf_in_tlv_10():
    encoded = encode_participation(JOINED, 251, ip_address("10.0.0.1"), SAID)
    assert encoded == bytes.fromhex(f"f21e 0a000001 00 1d0180 1514 {TAGS}")
    assert read_node_tags(decode_content(encoded, 251).node_tags) == SAID
    identity = encode_identity(1, None, JOINED, Codepoints(32768, 32769), SAID)
    assert identity.endswith(bytes.fromhex(f"000a0014 {TAGS}"))


def test_the_most_tags_that_a_router_can_need_are_split_and_read_again():
    said = NodeTags(
        250, frozenset((128 + dscp, dscp) for dscp in range(64)), frozenset(range(128, 192))
    )
    encoded = encode_participation(JOINED, 251, ip_address("2001:db8::1"), said)
    assert read_node_tags(decode_content(encoded, 251).node_tags) == said


def test_no_list_of_tags_is_sent_empty():
    assert encode_participation(JOINED, 251, ip_address("10.0.0.1"), NodeTags()) == bytes.fromhex(
        "f208 0a000001 00 1d0180"
    )
    identity = encode_identity(1, None, JOINED, Codepoints(32768, 32769), NodeTags())
    assert identity.endswith(bytes.fromhex("00150001 80000000"))


def test_tags_count_in_any_order_and_from_every_list():
    words = TAGS.split()[::-1]
    isis = b"".join(i.tlv(242, "0a000001 00", i.tlv(21, word)) for word in words)
    assert read_node_tags(decode_content(isis, 251).node_tags) == SAID
    ospf = o.information(2, *(o.tlv(10, word) for word in words))
    assert read_node_tags(o.content(2, ospf).node_tags) == SAID


def test_an_operators_own_tags_and_an_algorithm_below_128_mean_nothing():
    assert read_node_tags((100, 0xFA2880FF, 0xFA2007FF, 0xFA02007F)) == NodeTags()


def test_following_no_multicast_trees_differs_from_not_saying():
    assert encode_node_tags(NodeTags(multicast=0)) == [bytes.fromhex("fa030000")]
    assert [read_node_tags(tags).multicast for tags in ((), (0xFA030000,), (0xFA03007F,))] == [
        None,
        0,
        0,
    ]


def test_the_steering_tags_of_release_0_2_0_mean_nothing():
    assert read_node_tags((0xFA108001, 0xFA158040, 0xFA178080)) == NodeTags()
