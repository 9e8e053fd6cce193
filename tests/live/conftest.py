from contextlib import ExitStack

import pytest

from lab.network import Lab


@pytest.fixture
def build(request):
    """Builds labs that last as long as the test. No process may die, nor a sidecar hit a bug."""
    labs = []

    def show_on_failure(title, text):
        request.node.add_report_section("teardown", title, text)

    with ExitStack() as stack:

        def enter(*arguments, **options):
            labs.append(stack.enter_context(Lab(*arguments, **options)))
            return labs[-1]

        yield enter
        for log in sorted(
            log
            for lab in labs
            for name in ("sidecar", "relay")
            for log in lab.directory.glob(f"*/{name}.log")
        ):
            text = log.read_text()
            show_on_failure(f"{log.stem} log of {log.parent.name}", text[-3000:])
            assert "Traceback" not in text
        for router in (router for lab in labs for router in lab):
            show_on_failure(f"status of {router.name}", str(router.status()))
            for label, process in router.processes.items():
                assert process.poll() is None, f"{label} died: {router.log(label)[-3000:]}"
