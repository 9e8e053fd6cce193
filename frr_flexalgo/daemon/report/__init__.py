"""What the operator sees of a running sidecar.

`status` builds the answer of that name, with `advice` on likely mistakes, and with what `steering`
leaves out or refuses. `links` lists the router's own links. `logs` and `metrics` carry the same
facts to the journal and to Prometheus.
"""
