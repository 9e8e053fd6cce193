"""Builds the packages. The arguments choose Debian releases by number; the default is all."""

import shutil
import sys

from deb.package import PROJECT, RELEASES, build

if not shutil.which("dpkg-deb"):
    sys.exit("Building the packages needs dpkg-deb, from Debian's dpkg.")
if set(sys.argv[1:]) - set(RELEASES):
    sys.exit(f"The packages are for Debian {' and '.join(RELEASES)}.")
for release in sys.argv[1:] or RELEASES:
    print(build(release, PROJECT / "dist").relative_to(PROJECT), flush=True)
