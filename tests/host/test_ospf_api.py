"""Choosing between FRR's OSPF API and a companion, while ospfd starts."""

import asyncio
from types import SimpleNamespace

from frr_flexalgo.host import ospf_api


def test_a_hello_during_the_look_for_the_api_causes_another_look(monkeypatch):
    """Else an ospfd that started in that moment would get a companion for good."""
    events = []

    def look():
        events.append("look")
        speaker.host_awaits_answer = True

    def api_lost(*_):
        events.append("give up")
        speaker.wants_api = False

    speaker = SimpleNamespace(wants_api=True, host_awaits_answer=False, api_lost=api_lost)
    monkeypatch.setattr(ospf_api, "_listener_inode", look)
    monkeypatch.setattr(ospf_api, "_RETRY_S", 0)
    asyncio.run(ospf_api.ApiConnection(speaker, lambda: None).maintain())
    assert events == ["look", "look", "give up"]
