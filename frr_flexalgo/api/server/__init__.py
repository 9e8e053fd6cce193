"""The gRPC server, which runs on the daemon's event loop and computes on worker threads.

`listener` opens the socket, and `service` handles each RPC. `answers` checks a request and turns it
into a call of `compute.queries`. A worker thread makes that call on the analysis that the daemon
last gave to `streams.Published`. `pages` cuts the answer into messages. For a `Watch` RPC,
`streams` repeats the call after each new analysis and sends what changed.
"""
