# Takes over from an installation that was made by hand, as docs/install.md describes.
# Whatever differs from what those steps make is the operator's, and stays.

ENVIRONMENT=/opt/frr-flexalgo
LINK=/usr/local/bin/frr-flexalgo
UNITS=/etc/systemd/system

# Removes a file that is an exact copy of one from deploy/. It fails if it removes nothing.
remove_if_unedited() {
    [ -f "$1" ] && [ ! -L "$1" ] || return 1
    if ! grep -q "^$(sha256sum <"$1" | cut -d ' ' -f 1) " "$LIB/scripts/deploy.sha256"; then
        say "Kept $1, which was edited. It overrides the package's own."
        return 1
    fi
    rm "$1"
}

# The operator's units and drop-ins that name this path.
units_naming() {
    grep -rlsF "$1" "$UNITS" | paste -sd ' '
}

replace_manual_files() {
    remove_if_unedited /etc/sysusers.d/frr-flexalgo.conf || true
    for name in frr-flexalgo.service frr-flexalgo@.service; do
        if remove_if_unedited "$UNITS/$name"; then
            # What was enabled stays so.
            find "$UNITS" -lname "$UNITS/$name" -exec ln -sfn "/usr/lib/systemd/system/$name" {} \;
        fi
    done
    if [ "$(readlink "$LINK")" = "$ENVIRONMENT/bin/frr-flexalgo" ]; then
        rm "$LINK"
        say "The command is now /usr/bin/frr-flexalgo. In an open shell, run: hash -r"
        [ -z "$(units_naming "$LINK")" ] || ln -s /usr/bin/frr-flexalgo "$LINK"
    elif [ -e "$LINK" ] && [ ! "$LINK" -ef /usr/bin/frr-flexalgo ]; then
        say "Kept $LINK, which hides the package's command."
    fi
}

# This comes after the restart, since the earlier sidecar runs from there.
remove_manual_environment() {
    [ -d "$ENVIRONMENT" ] && [ ! -L "$ENVIRONMENT" ] || return 0
    named_in=$(units_naming "$ENVIRONMENT")
    if [ -n "$named_in" ]; then
        say "Kept $ENVIRONMENT, which is named in $named_in. What runs from there is not upgraded."
    elif in_use "$ENVIRONMENT"; then
        say "Kept $ENVIRONMENT, since a process still uses it."
    elif reason=$("$PYTHON" -IS "$LIB/scripts/environment.py" "$ENVIRONMENT"); then
        rm -rf --one-file-system "$ENVIRONMENT" || say "Could not remove all of $ENVIRONMENT."
    else
        say "Kept $ENVIRONMENT, since ${reason:-it could not be read}."
    fi
}
