"""Headless Chromium, driven through its DevTools pipe: no driver, and no socket."""

import json
import os
import select
import subprocess
import sys
from contextlib import contextmanager
from typing import NamedTuple

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--hide-scrollbars"),
    *("--remote-debugging-pipe", "--host-resolver-rules=MAP * ~NOTFOUND"),
)
PATIENCE = 120  # seconds, so that a browser that hangs fails the test

# Chromium reads commands from descriptor 3 and answers on 4.
LAUNCHER = """
import os, sys
os.dup2(0, 3), os.dup2(1, 4), os.dup2(2, 1)
os.execv(sys.argv[1], sys.argv[1:])
"""


class Visit(NamedTuple):
    messages: list  # of the console, with dialogs and exceptions
    requests: list  # other than for the page itself


class Browser:
    def __init__(self, process):
        self.process, self.unread, self.events, self.sent, self.session = process, b"", [], 0, {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in "Page", "Runtime", "Log", "Network":
            self.call(f"{domain}.enable")

    def _receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "Chromium hangs"
            data = os.read(self.process.stdout.fileno(), 1 << 20)
            assert data, "Chromium has quit"
            self.unread += data
        message, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        self.sent += 1
        message = {"id": self.sent, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        while (answer := self._receive()).get("id") != self.sent:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def _seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def visit(self, file, width):
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.events.clear()
        self.call("Page.navigate", url=file.as_uri())
        while not self._seen("Page.loadEventFired", "Page.javascriptDialogOpening"):
            self._receive()
        assert not self._seen("Page.javascriptDialogOpening"), "the page ran a script"
        self.evaluate("document.body.offsetHeight")
        urls = [event["request"]["url"] for event in self._seen("Network.requestWillBeSent")]
        messages = self._seen(
            "Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown"
        )
        return Visit(messages, [url for url in urls if url != file.as_uri()])


@contextmanager
def chromium(program, profile):
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    command = [program, *FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * as_root]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [sys.executable, "-c", LAUNCHER, *command], bufsize=0, **pipes
    ) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()
