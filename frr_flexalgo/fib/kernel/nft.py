"""Running the `nft` command. Each call is one transaction, and raises OSError with the cause."""

import subprocess

_TIMEOUT_S = 10


def run_nft(commands: str) -> None:
    try:
        done = subprocess.run(
            ["nft", "-f", "-"], input=commands.encode(), capture_output=True, timeout=_TIMEOUT_S
        )
    except FileNotFoundError:
        raise OSError(0, 'the "nft" command is missing; install nftables') from None
    except subprocess.TimeoutExpired:
        raise OSError(0, f"nft took more than {_TIMEOUT_S} s") from None
    if done.returncode:
        complaint = done.stderr.decode(errors="replace").partition("\n")[0]
        raise OSError(0, f"nft says: {complaint}")


def deletion(table: str) -> str:
    """The commands that delete a table, whether or not it exists."""
    return f"table {table}\ndelete table {table}\n"
