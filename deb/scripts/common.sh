# Finds the router's sidecars and their files, for the package's scripts.

LIB=/usr/lib/frr-flexalgo
PYTHON=$(sed -n '1s/^#!\([^ ]*\).*/\1/p' "$LIB/shipped/frr-flexalgo")

say() {
    echo "frr-flexalgo: $*" >&2
}

has_systemd() {
    [ -d /run/systemd/system ]
}

# The sidecars' units that are in one of the given states.
units() {
    ! has_systemd || systemctl list-units --plain --no-legend --full --state="$1" \
        frr-flexalgo.service 'frr-flexalgo@*.service' | cut -d ' ' -f 1
}

running_units() {
    units active,reloading
}

# The file that a running unit was started with. A drop-in may have named another than the usual.
configuration_of() {
    process=/proc/$(systemctl show --value --property=MainPID "$1")
    named=$(sed -zn -e '/^--config$/{n;p}' -e 's/^--config=//p' "$process/cmdline" | tr -d '\0')
    echo "${named:-/etc/frr-flexalgo/frr-flexalgo.toml}"
}

configurations() {
    {
        for unit in $(running_units); do
            configuration_of "$unit"
        done
        [ ! -d /etc/frr-flexalgo ] || find /etc/frr-flexalgo/ -maxdepth 1 -name '*.toml'
    } | sort -u
}

# Whether a process has loaded a library from this directory, or was started from it.
in_use() {
    echo "$1/" | grep -qsFf - /proc/[0-9]*/maps /proc/[0-9]*/cmdline
}
