"""Running a host's programs in its Debian root, with directories of one router's own."""

import shlex
from collections.abc import Mapping
from pathlib import Path

from lab.namespace import Namespace


def write_entry(
    router: Namespace, hostname: str, root: Path, binds: Mapping[str, str], shell: str
) -> Path:
    """Write a script that runs its arguments in the root, and return its path.

    A second script beside it, named like `shell`, opens vtysh or birdc for a person.
    `binds` maps a directory in the root to one of the router's. `ip netns exec` gives each
    command its own mounts, so these stay private to it.
    """
    steps = [["mount", "-t", "proc", "proc", f"{root}/proc"]]
    for target, name in binds.items():
        source = router.directory / name
        source.mkdir(exist_ok=True)
        source.chmod(0o777)
        (root / target).mkdir(parents=True, exist_ok=True)
        steps.append(["mount", "--bind", str(source), str(root / target)])
    inner = f'hostname {shlex.quote(hostname)} && exec chroot {shlex.quote(str(root))} "$@"'
    enter, shortcut = router.directory / "enter", router.directory / shell
    enter.write_text(
        "#!/bin/sh -e\n"
        + "".join(f"{shlex.join(step)}\n" for step in steps)
        + f'exec unshare --uts sh -c {shlex.quote(inner)} - "$@"\n'
    )
    command = shlex.join(["ip", "netns", "exec", router.namespace, str(enter), shell])
    shortcut.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    for script in (enter, shortcut):
        script.chmod(0o755)
    return enter
