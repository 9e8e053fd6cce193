import socket
import threading
import urllib.request
from contextlib import ExitStack, suppress

from prometheus_client import CollectorRegistry, Counter

from frr_flexalgo.daemon.report import metrics_server
from frr_flexalgo.model.endpoint import Endpoint
from lab.namespace import wait_for


def test_idle_clients_beyond_the_limit_are_hung_up_on_and_a_scrape_works_afterwards(monkeypatch):
    monkeypatch.setattr(metrics_server, "_IDLE_S", 600)
    Counter("probes", "", registry=(registry := CollectorRegistry()))
    with metrics_server.MetricsServer(Endpoint(host="127.0.0.1", port=0), registry) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = server.socket.getsockname()

        def scrape():
            url = "http://{}:{}/metrics".format(*address)
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with suppress(OSError), direct.open(url) as answer:
                return b"probes_total" in answer.read()

        with ExitStack() as clients:
            for _ in range(17):
                last = clients.enter_context(socket.create_connection(address, 30))
            assert last.recv(1) == b""
            assert not scrape()
        wait_for(scrape, "a scrape")
        server.shutdown()
