"""Install the package outside the checkout, from a wheel and from its git URL, and use it there.

Run with: make installed. The git URL has what is committed.
"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import urllib.parse
import urllib.request
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def call(*words: object, folder: Path) -> str:
    words_as_text = [str(word) for word in words]
    return subprocess.run(
        words_as_text, cwd=folder, env=ENVIRONMENT, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def served_trials(command: Path, folder: Path) -> int:
    """Fetches every file of the live page, and its first figures."""
    words = [command, "serve", "my.toml", "--no-browser"]
    with subprocess.Popen(words, cwd=folder, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            address = urllib.parse.urlsplit(server.stdout.readline().strip())
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

            def fetch(path: str, body: bytes | None = None) -> bytes:
                return opener.open(address._replace(path=path).geturl(), body).read()

            for name in ("", *re.findall(r'(?:src|href)="([\w.]+)"', fetch("/").decode())):
                assert fetch(f"/{name}")
            return json.loads(fetch("/figures", json.dumps({"text": (folder / "my.toml").read_text()}).encode()))[
                "trials"
            ]
        finally:
            server.send_signal(signal.SIGTERM)


def use(command: Path, folder: Path) -> None:
    (folder / "my.toml").write_text(call(command, "new", folder=folder))
    call(command, "run", "my.toml", "--trials", 100, "--out", "run", folder=folder)
    call(command, "report", "run", "--docx", "run.docx", folder=folder)
    call(command, "rehearse", "my.toml", "--seed", 1, "--out", "one", folder=folder)
    decision = json.loads(call(command, "analyze", "my.toml", "one/data_look_1.csv", "--json", folder=folder))[
        "decision"
    ]
    trials = served_trials(command, folder)
    print(f"  new, run, report and rehearse work; analyze says {decision}; serve gives {trials} trials.")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        place = Path(name)
        call(sys.executable, "-m", "venv", "venv", folder=place)
        scripts = place / "venv" / ("Scripts" if os.name == "nt" else "bin")
        pip = scripts / "python", "-m", "pip", "--quiet", "--disable-pip-version-check"
        call(*pip, "wheel", "--no-deps", ROOT, folder=place)
        for kind, source in (("wheel", next(place.glob("*.whl"))), ("git URL", f"git+{ROOT.as_uri()}")):
            print(f"From a {kind}:", flush=True)
            call(*pip, "install", "--no-compile", source, folder=place)
            (folder := place / kind).mkdir()
            use(scripts / "trialsim", folder)
            call(*pip, "uninstall", "--yes", "trialsim", folder=place)


if __name__ == "__main__":
    main()
