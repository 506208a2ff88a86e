"""Prefect's embedded server, in a process that loads while this one does.

Prefect would start it only once it had imported the whole server here too. The process touches no database until it is
told to serve, and it ends when its input closes, so it never outlives the one that started it.
"""

import catcube.flows.prefect_setup  # noqa: F401  # isort: skip

import atexit
import gc
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_COMMAND = [sys.executable, "-P", "-m", __name__]
_STOPPING_SECONDS = 5
_NO_BLOCKS = dict.fromkeys(
    ("PREFECT_SERVER_REGISTER_BLOCKS_ON_START", "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION"), "false"
)
"""Our flows use none of Prefect's blocks."""


class _Process:
    def __init__(self) -> None:
        settings = {}
        if "prefect" in sys.modules:  # The program may have changed them.
            from prefect.settings import get_current_settings

            settings = get_current_settings().to_environment_variables(exclude_unset=True)
        # In a session of its own, it outlives Ctrl-C until the run has been recorded as cancelled.
        pipe, env = subprocess.PIPE, _NO_BLOCKS | dict(os.environ) | settings
        self._child = subprocess.Popen(_COMMAND, stdin=pipe, stdout=pipe, env=env, text=True, start_new_session=True)
        self.url = ""
        atexit.register(self.stop)

    @property
    def is_alive(self) -> bool:
        return self._child.poll() is None

    def serve(self, patience: float) -> None:
        assert self._child.stdin and self._child.stdout
        (timer := threading.Timer(patience, self._child.kill)).daemon = True
        timer.start()
        with suppress(BrokenPipeError):
            print("serve", file=self._child.stdin, flush=True)
        port, was_in_time = self._child.stdout.readline().strip(), timer.is_alive() and not timer.finished.is_set()
        timer.cancel()
        if not port:
            status = self._child.wait()
            raise RuntimeError(f"it ended with status {status}" if was_in_time else f"it took over {patience:g} s")
        self.url = f"http://127.0.0.1:{port}/api"

    def stop(self) -> None:
        atexit.unregister(self.stop)
        with suppress(subprocess.TimeoutExpired, ValueError, BrokenPipeError):
            self._child.communicate(timeout=_STOPPING_SECONDS if self.url else 0)
        self._child.kill()
        self._child.wait()


_process: _Process | None = None
_lock = threading.Lock()


def _loaded() -> _Process:
    global _process
    if _process is None or not _process.is_alive:
        _process = _Process()
    return _process


@contextmanager
def loading_ahead() -> Iterator[None]:
    """One that is asked to serve stays for this program's later runs. Any other is dismissed."""
    if os.environ.get("PREFECT_API_URL"):
        yield
        return
    process = _loaded()
    try:
        yield
    finally:
        if not process.url:
            process.stop()


def embedded_url(patience: float) -> str:
    """Raises RuntimeError if the server does not start within so many seconds."""
    with _lock:
        if not (process := _loaded()).url:
            process.serve(patience)
        return process.url


def _main() -> None:
    gc.disable()  # Imports make many objects and no garbage, and collecting is a quarter of their time.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    import uvicorn
    from prefect.server.api.server import create_app

    server = uvicorn.Server(uvicorn.Config(create_app(ephemeral=True, final=True), log_level="error", lifespan="on"))
    if not sys.stdin.readline():
        return
    listener = socket.create_server(("127.0.0.1", 0))
    gc.freeze()
    gc.enable()

    def attend() -> None:
        while not server.started:
            time.sleep(0.02)
        with suppress(BrokenPipeError):
            print(listener.getsockname()[1], file=answers, flush=True)
        sys.stdin.read()
        server.should_exit = True

    threading.Thread(target=attend, daemon=True).start()
    server.run([listener])
    os._exit(0 if server.started else 1)  # Its database is closed, and Python's own clean-up is slow.


if __name__ == "__main__":
    _main()
