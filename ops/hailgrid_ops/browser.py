"""Opening a page for the user."""

import os
import sys
import threading
import webbrowser


def open_in_browser(url: str) -> None:
    """Do nothing where there is no desktop: a text browser would take over the terminal."""
    if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        opener = threading.Thread(target=webbrowser.open, args=(url,), daemon=True)
        opener.start()
        opener.join(0.5)  # Some launchers return only when the browser is closed.
