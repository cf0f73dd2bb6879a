"""The `jhs180` command, as a user runs it."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from .service import Service

COMMAND = str(Path(sys.prefix, "bin", "jhs180"))


def _environment(more):
    """Without a display or a Qt platform, as on a server."""
    hidden = ("DISPLAY", "QT_QPA_PLATFORM")
    return {key: value for key, value in os.environ.items() if key not in hidden} | more


def jhs180(*arguments, stdin=None, **environment):
    return subprocess.run(
        [COMMAND, *map(str, arguments)],
        capture_output=True,
        input=stdin,
        text=True,
        env=_environment(environment),
        timeout=280,
    )


@contextmanager
def serving(project, *options, command=COMMAND, cwd=None):
    with tempfile.TemporaryFile("w+") as errors:
        arguments = [command, "serve", str(project), "--port", "0", *options]
        with subprocess.Popen(
            arguments,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            env=_environment({}),
            cwd=cwd,
        ) as process:

            def messages():
                errors.seek(0)
                return errors.read()

            try:
                service = Service(process.stdout.readline().strip())
                assert service.url.startswith("http://"), messages()
                service.process, service.messages = process, messages
                yield service
            finally:
                process.terminate()
            assert process.wait(30) == 0, messages()
