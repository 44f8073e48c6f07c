"""Headless Chromium and Firefox, worked with the mouse and the keys as a person would.

Playwright drives Chromium. It needs a patched Firefox, so an installed one is driven through
Marionette, its own protocol for WebDriver's commands.
"""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import time

PATIENCE = 60  # seconds, on a busy machine
NO_WEBGL = "if (location.search) HTMLCanvasElement.prototype.getContext = () => null"
FRAMES = """() => new Promise(done => {
    setTimeout(() => requestAnimationFrame(() => requestAnimationFrame(() => done())));
})"""
FIND = """([selector, words]) => {
    const all = [...document.querySelectorAll(selector)];
    const found = all.find(each => words === null || each.textContent === words);
    found.scrollIntoView({block: "nearest", inline: "nearest"});
    const {x, y, width, height} = found.getBoundingClientRect();
    return [x, y, width, height];
}"""


def installed(variable, *names):
    return os.environ.get(variable) or next(filter(None, map(shutil.which, names)), None)


CHROMIUM = installed("PBBJAX_CHROMIUM", "chromium", "chromium-browser", "google-chrome")
FIREFOX = installed("PBBJAX_FIREFOX", "firefox-esr", "firefox")


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "the browser never got there"
        time.sleep(0.03)
    return found


class Tab:
    """A browser supplies `visit`, `run`, `mouse`, `keys` and `download`."""

    showing = None

    def show(self, result, webgl=True):
        self.showing = result
        self.visit(
            result.to_html(self.folder / "front.html").path.as_uri() + "?plain" * (not webgl)
        )
        eventually(self._is_ready)

    def _is_ready(self):
        assert self.trouble() == []
        return self.run("() => 'ready' in document.body.dataset")

    def settle(self):
        self.run(FRAMES)

    def texts(self, selector):
        return self.run(
            "s => [...document.querySelectorAll(s)].map(each => each.textContent)", selector
        )

    def text(self, selector):
        """What can be seen of it."""
        return self.run("s => document.querySelector(s).innerText", selector)

    def value(self, selector):
        return self.run("s => document.querySelector(s).value", selector)

    def table(self, selector):
        script = "row => [...row.cells].map(cell => cell.innerText)"
        return self.run(f"s => [...document.querySelectorAll(s + ' tr')].map({script})", selector)

    def box(self, selector, words=None):
        """Its x, y, width and height, once it is on the screen."""
        return self.run(FIND, [selector, words])

    def centre(self, selector, words=None):
        x, y, width, height = self.box(selector, words)
        return x + width / 2, y + height / 2

    def click(self, selector, words=None):
        self.mouse(self.centre(selector, words), "down", "up")

    def drag(self, start, end):
        middle = [(a + b) / 2 for a, b in zip(start, end, strict=True)]
        self.mouse(start, "down", middle, end, "up")

    def fill(self, selector, text):
        """Types over what is there. A line break is the Enter key."""
        self.run(
            "s => { const box = document.querySelector(s); box.focus(); box.select() }", selector
        )
        self.keys(text)

    def choose(self, menu, name):
        script = """([id, name]) => {
            const menu = document.getElementById(id);
            menu.selectedIndex = [...menu.options].findIndex(({text}) => text === name);
            menu.dispatchEvent(new Event("change"));
        }"""
        self.run(script, [menu, name])
        self.settle()


class Chromium(Tab):
    """A tab without a network, which notes every error and request."""

    def __init__(self, browser, folder, **device):
        self.folder, self._trouble = folder, []
        device.setdefault("viewport", {"width": 1300, "height": 950})
        self.page = page = browser.new_page(offline=True, **device)
        page.set_default_timeout(1000 * PATIENCE)
        page.on("pageerror", lambda error: self._trouble.append(error.stack))
        page.on("console", lambda said: said.type == "error" and self._trouble.append(said.text))
        page.on("request", lambda ask: ask.url.startswith("http") and self._trouble.append(ask))
        page.add_init_script(NO_WEBGL)

    def trouble(self):
        """What went wrong since this was last asked."""
        found, self._trouble = self._trouble, []
        return found

    def visit(self, url):
        self.page.goto(url)

    def run(self, function, argument=None):
        return self.page.evaluate(function, argument)

    def mouse(self, *steps):
        mouse = self.page.mouse
        for step in steps:
            getattr(mouse, step)() if isinstance(step, str) else mouse.move(*step)
        self.settle()

    def keys(self, text):
        self.page.keyboard.type(text)
        self.settle()

    def download(self, button="#download"):
        with self.page.expect_download() as download:
            self.click(button)
        return download.value.path().read_bytes().decode()


class Firefox(Tab):
    def __init__(self, connection, folder):
        self._connection, self.folder = connection, folder
        self._receive()  # its greeting
        self._send("NewSession", capabilities={})
        self._send("SetWindowRect", width=1300, height=1050)

    def _receive(self):
        length = b"".join(iter(lambda: self._connection.read(1) or b":", b":"))
        return json.loads(self._connection.read(int(length)))

    def _send(self, command, **parameters):
        message = json.dumps([0, 0, f"WebDriver:{command}", parameters]).encode()
        self._connection.write(b"%d:%b" % (len(message), message))
        self._connection.flush()
        *_, error, answer = self._receive()
        assert error is None, error
        return answer

    def _perform(self, kind, actions):
        self._send("PerformActions", actions=[{"type": kind, "id": kind, "actions": actions}])
        self.settle()

    def trouble(self):
        return self.run("() => window.trouble.splice(0)")

    def visit(self, url):
        self._send("Navigate", url=url)
        self.run("""() => {
            window.trouble = [];
            addEventListener("error", ({message}) => trouble.push(message));
            addEventListener("unhandledrejection", ({reason}) => trouble.push(String(reason)));
        }""")

    def run(self, function, argument=None):
        script = f"return ({function})(arguments[0])"
        return self._send("ExecuteScript", script=script, args=[argument])["value"]

    def mouse(self, *steps):
        actions = [
            {"type": f"pointer{step.title()}", "button": 0}
            if isinstance(step, str)
            else {"type": "pointerMove", "x": round(step[0]), "y": round(step[1])}
            for step in steps
        ]
        self._perform("pointer", actions)

    def keys(self, text):
        letters = text.replace("\n", "\ue007")
        self._perform(
            "key", [{"type": t, "value": c} for c in letters for t in ("keyDown", "keyUp")]
        )

    def download(self, button="#download"):
        self.click(button)
        found = eventually(lambda: [p for p in self.folder.glob("*.csv") if p.stat().st_size])
        text = found[0].read_bytes().decode()
        found[0].unlink()
        return text


@contextlib.contextmanager
def firefox(folder):
    settings = {
        "marionette.port": 0,  # any free one, which it then writes to the profile
        "network.dns.disabled": True,
        "browser.download.dir": str(folder),
        "browser.download.folderList": 2,
        "browser.download.alwaysOpenPanel": False,
        "dom.ipc.processPrelaunch.enabled": False,
    }
    (profile := folder / "profile").mkdir()
    lines = (f'user_pref("{name}", {json.dumps(value)});\n' for name, value in settings.items())
    (profile / "user.js").write_text("".join(lines))
    command = [FIREFOX, "--headless", "--marionette", "--no-remote", "--profile", profile]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=os.environ | {"HOME": str(folder)}, **quiet) as process:
        try:
            note = profile / "MarionetteActivePort"
            port = int(eventually(lambda: note.exists() and note.read_text()))
            with (
                socket.create_connection(("127.0.0.1", port), PATIENCE) as connection,
                connection.makefile("rwb") as stream,
            ):
                yield Firefox(stream, folder)
        finally:
            process.kill()
