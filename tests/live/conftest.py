from contextlib import ExitStack

import pytest

from lab.crashes import how_it_ended
from lab.network import Lab


@pytest.fixture
def build(request):
    """Builds labs that last as long as the test."""
    labs = []
    with ExitStack() as stack:

        def enter(*arguments, **options):
            labs.append(stack.enter_context(Lab(*arguments, **options)))
            return labs[-1]

        yield enter
        check_processes(labs, request.node)


def check_processes(labs, test):
    """No sidecar or relay may die or log a traceback. A failed test's report gets their logs."""

    def show_on_failure(title, text):
        test.add_report_section("teardown", title, text)

    faults = []
    for router in (router for lab in labs for router in lab):
        show_on_failure(f"status of {router.name}", str(router.status()))
        for label in ("sidecar", "relay", "ospfv2", "ospfv3"):
            if (router.directory / f"{label}.log").exists():
                text = router.log(label)
                show_on_failure(f"{label} log of {router.name}", text[-3000:])
                if "Traceback" in text:
                    trace = text[text.index("Traceback") :][:3000]
                    faults.append(f"the {label} of router {router.name} hit a bug:\n{trace}")
        for daemon in router.host_daemons & {"zebra", "isisd", "ospfd", "ospf6d", "bird"}:
            show_on_failure(f"{daemon} log of {router.name}", router.log(daemon)[-600:])
        for label, process in router.processes.items():
            if label not in router.host_daemons and process.poll() is not None:
                ending = how_it_ended(process.returncode)
                faults.append(f"the {label} of router {router.name} {ending}")
    if faults:
        pytest.fail("\n".join(faults), pytrace=False)
