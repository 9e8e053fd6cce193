"""Link attributes and definitions from FRR's configuration, read through its northbound gRPC.

`daemons` has a `reader` for zebra and one for isisd, which poll. `yang` parses each answer into
`model` values, and `learned` lays those over the values of the sidecar's own file. The `get_pb2`
files are generated from `proto/`.
"""

from frr_flexalgo.host.northbound.daemons import Northbound

__all__ = ["Northbound"]
