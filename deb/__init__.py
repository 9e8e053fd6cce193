"""The Debian packages. `make deb` builds one for each of `package.RELEASES`, into dist/.

    package    lays out the files and calls dpkg-deb
    bundle     the program with its dependencies, from wheels, and their licences
    manual     the manual page and the shells' completions, from the commands themselves
    control/   what dpkg reads and runs
    scripts/   the shell functions that those share

dpkg replaces a package's files while its service runs, and Python reads modules late. So nothing
runs from dpkg's own files, which are in /usr/lib/frr-flexalgo/shipped. Each installation makes a
copy of them out of hard links, and points `current` at it. A copy goes once no process uses it.
"""
