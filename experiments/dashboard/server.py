"""Serve the page to this computer alone."""

import os
import socket
import sys
import threading
import warnings
import webbrowser
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from experiments.dashboard.controls import offer
from experiments.scenario.loading import load_scenario
from experiments.scenario.own_code import OwnCode
from planner.settings import InputError

HOST = "127.0.0.1"
NEEDED = ("altair", "solara", "uvicorn")
SOLARA_SETTINGS = {
    "SOLARA_APP": "experiments.dashboard.page",
    "SOLARA_MODE": "production",
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_THEME_LOADER": "plain",
    "SOLARA_THEME_SHOW_BANNER": "false",
}
"""Solara reads these on import. Left to itself, it reports each start to its makers."""
NEEDLESS_WARNINGS = (
    r".*solara_viz\.py:\d+: ComponentsView",  # Solara's lint of Mesa 3.3's source.
    "Cookies with samesite=none",  # Only for a page that is embedded in another site.
)


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        reason = os.strerror(error.errno or 0).lower()
        raise InputError(
            f"cannot listen on port {port} ({reason}); choose another with --port"
        ) from None


def put_on_menus(plugins: Sequence[Path], source: str | None, values: Mapping[str, Any]) -> None:
    if source is None and not values:
        offer(OwnCode().with_plugins(plugins))
        return
    if source is None and "model" not in values:
        raise InputError("--set needs a scenario or a model, as in: epiplan dashboard groups --set")
    scenario = load_scenario(source or {}, values, plugin=plugins)
    offer(scenario.own_code, {values.get("model") or Path(source or "").name: scenario})


def serve(
    port: int,
    open_browser: bool,
    plugins: Sequence[Path],
    source: str | None,
    values: Mapping[str, Any],
) -> None:
    """Run until Ctrl-C."""
    if not all(map(find_spec, NEEDED)):
        raise InputError(
            'the dashboard needs its extra; run pip install ".[dashboard]" in the epiplan checkout'
        )
    put_on_menus(plugins, source, values)
    with _listen(port) as listener, suppress(KeyboardInterrupt):
        os.environ.update(SOLARA_SETTINGS)
        for message in NEEDLESS_WARNINGS:
            warnings.filterwarnings("ignore", message)
        import uvicorn
        from solara.server.starlette import app

        from experiments.dashboard.model import Playback
        from experiments.dashboard.page import first_setup

        Playback(first_setup).step()  # Compile now, and not in front of a blank page.
        address = f"http://{HOST}:{listener.getsockname()[1]}"
        print(f"The dashboard is at {address}. Ctrl-C stops it.", file=sys.stderr)
        if open_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
