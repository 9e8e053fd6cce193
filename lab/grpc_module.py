"""FRR 10 with its northbound gRPC module, which Debian does not ship.

The module is built once from Debian's source package, in a copy of the ordinary root, and is
loaded by the stock daemons there. `python -m lab.grpc_module` builds it ahead of time.
"""

import shutil
from pathlib import Path

from lab.hosts import HOSTS, locked, root_of, run_quietly

PORTS = {"zebra": 50051, "isisd": 50052}

# Only the module is compiled, unoptimised: the daemon that loads it supplies libfrr.
_BUILD = """
sed -n 's/^deb /deb-src /p' /etc/apt/sources.list > /etc/apt/sources.list.d/source.list
apt-get update
apt-get install --yes --no-install-recommends frr dpkg-dev g++ make autoconf automake libtool \\
    pkgconf bison flex python3-dev libelf-dev libjson-c-dev libyang-dev libreadline-dev \\
    libcap-dev libgrpc++-dev libprotobuf-dev protobuf-compiler protobuf-compiler-grpc \\
    libprotobuf-c-dev protobuf-c-compiler
cd /usr/src
apt-get source frr
cd frr-*/
protoc --cpp_out=. --grpc_out=. --plugin=protoc-gen-grpc=/usr/bin/grpc_cpp_plugin \\
    grpc/frr-northbound.proto
compile="g++ -std=gnu++17 -fPIC -w -DHAVE_CONFIG_H -I. -Ilib -Iinclude -c"
$compile grpc/frr-northbound.pb.cc & messages=$!
$compile grpc/frr-northbound.grpc.pb.cc & service=$!
autoreconf --install
./configure --enable-grpc --enable-multipath=256 --disable-protobuf --disable-doc \\
    --disable-dependency-tracking
make lib/route_types.h lib/mgmt.pb-c.c
$compile lib/northbound_grpc.cpp
wait $messages
wait $service
g++ -shared -o "$(echo /usr/lib/*/frr/modules)/grpc.so" *.o $(pkgconf --libs grpc++ protobuf)
"""


def root() -> Path:
    """The root that has the module, built on first use."""
    plain = root_of(HOSTS["frr10"].suite)
    copy = plain.with_name(f"{plain.name}-grpc")
    done = copy / ".module"
    # A lock of its own, so that labs without the module do not wait for the compiler.
    with locked("grpc"):
        if not done.exists():
            print(f"Building FRR's gRPC module in {copy}; this happens once ...", flush=True)
            shutil.rmtree(copy, ignore_errors=True)
            run_quietly("cp", "--archive", "--one-file-system", plain, copy)
            run_quietly("chroot", copy, "sh", "-ec", _BUILD)
            done.touch()
    return copy


if __name__ == "__main__":
    root()
