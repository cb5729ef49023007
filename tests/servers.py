"""HTTP servers that a test starts on loopback."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import urllib.request

from tests.running import wait_until


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Server:
    def __init__(self, command, port, folder):
        self.command, self.folder = command, folder
        self.log = folder / "server.log"
        self.url = f"http://127.0.0.1:{port}"

    def get(self, path, sending=None):
        body = None if sending is None else json.dumps(sending).encode()
        request = urllib.request.Request(
            self.url + path, body, {"Content-Type": "application/json"}
        )
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=120) as response:
            return response.read()

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                self.command, cwd=self.folder, stdout=log, start_new_session=True
            )
        wait_until(self._answers)

    def stop(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *failure):
        self.stop()

    def _answers(self):
        assert self.process.poll() is None, "the server ended"
        try:
            return bool(self.get("/health"))
        except OSError:
            return False


def risbeam_ui(store, folder):
    port = free_port()
    command = [sys.executable, "-m", "risbeam", "ui", f"store={store}", f"ui.port={port}"]
    return Server(command, port, folder)
