"""The command, with a sidecar whose exceptions are those in a file and not the host's routes.

Run it as `python fixed_exceptions.py FILE run ...`. Each line of the file is a prefix, and a `+`
behind it means the longer ones too. The file is read whenever the speaker is polled.
"""

import sys
from pathlib import Path

from frr_flexalgo.cli import main
from frr_flexalgo.igp.isis.speaker import IsisSpeaker
from frr_flexalgo.igp.ospf.speaker import OspfSpeaker
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import SteeringException


def read_exceptions(text):
    return frozenset(
        SteeringException(Prefix.parse(word.rstrip("+")), word.endswith("+"))
        for word in text.split()
    )


def take_exceptions_from(path, kind, area):
    poll, set_exceptions = kind.poll, kind.set_exceptions

    def poll_with_file(speaker, now):
        set_exceptions(speaker, {area: read_exceptions(path.read_text())})
        return poll(speaker, now)

    kind.poll, kind.set_exceptions = poll_with_file, lambda speaker, exceptions: None


if __name__ == "__main__":
    file = Path(sys.argv.pop(1))
    take_exceptions_from(file, IsisSpeaker, "level-2")
    take_exceptions_from(file, OspfSpeaker, "0.0.0.0")
    main()
