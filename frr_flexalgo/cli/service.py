"""The `run`, `reload`, `cleanup` and `check` commands."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from frr_flexalgo.cli.failure import FAILED, fail, reported, warn
from frr_flexalgo.cli.run import run_sidecar
from frr_flexalgo.cli.sources import ApiOptions, with_source
from frr_flexalgo.config.document import mistakes_in, read_document
from frr_flexalgo.model.settings import DEFAULT_CONFIG, Settings
from frr_flexalgo.model.text import printable

CONFIG = typer.Option(
    "--config", metavar="FILE", readable=False, help="The sidecar's configuration."
)


def settings_from(config: Path) -> Settings:
    from frr_flexalgo.config.settings_file import load_settings

    with reported():
        return load_settings(config)


def run(config: Annotated[Path, CONFIG] = Path(DEFAULT_CONFIG)) -> None:
    """Run the sidecar until it is stopped. Needs CAP_NET_ADMIN and CAP_NET_RAW."""
    run_sidecar(config)


@with_source
def reload(
    options: ApiOptions,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", readable=False, help="Find the sidecar by this file's API."),
    ] = None,
) -> None:
    """Make the running sidecar apply its changed file. A bad file changes nothing."""
    if config and options.api is None:
        options = replace(options, api=str(settings_from(config).api.listen))
    with options.client() as client:
        applied = client.reload().config
    print(printable(f"{applied}: applied"))
    if config and applied and Path(applied).resolve() != config.resolve():
        warn(f"{config} is not applied, since the sidecar was started with {applied}")


def cleanup(config: Annotated[Path | None, CONFIG] = None) -> None:
    """Remove the routes, interfaces and filters that a stopped sidecar has left."""
    from frr_flexalgo.config.settings_file import read_settings
    from frr_flexalgo.daemon.teardown import clean_up
    from frr_flexalgo.host import HostError

    if config or Path(DEFAULT_CONFIG).exists():
        settings = settings_from(config or Path(DEFAULT_CONFIG))
    else:
        settings = read_settings({"igp": {"protocol": "isis"}})
    try:
        removed = clean_up(settings)
    except HostError as error:
        fail(str(error), FAILED)
    print(printable(f"Removed {', '.join(removed)}." if removed else "There is nothing to remove."))


def check(
    file: Annotated[
        Path | None, typer.Argument(readable=False, help="A configuration or a topology file.")
    ] = None,
    config: Annotated[Path | None, CONFIG] = None,
    topology: Annotated[
        Path | None, typer.Option(metavar="FILE", readable=False, help="A topology file.")
    ] = None,
) -> None:
    """Validate a file without running anything."""
    from frr_flexalgo.config.topology_file import load_topology

    if not (file or config or topology):
        fail("name the file to check")
    for path in filter(None, (file, config, topology)):
        with reported():
            if path is topology or (path is file and _is_topology(path)):
                routers = {router for area in load_topology(path).areas for router in area.routers}
                print(printable(f"{path}: a valid topology of {len(routers)} routers"))
            else:
                for warning in settings_from(path).warnings:
                    warn(f"{path}: {warning}")
                print(printable(f"{path}: a valid configuration"))


def _is_topology(path: Path) -> bool:
    """Guess from its keys and extension whether a file is a topology or a configuration."""
    with mistakes_in(path):
        document = read_document(path, default_format="toml")
    keys = {key.strip().lower() for key in document} if isinstance(document, dict) else set()
    return "igp" not in keys and (
        bool(keys & {"routers", "router"}) or path.suffix.lower() == ".json"
    )
