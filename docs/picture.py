"""Takes the README's picture of the demo's pages: make picture"""

import json
import signal
import subprocess
import sys
from base64 import b64encode
from pathlib import Path

from leasestream.embedded.servers import free_ports
from tests.support.browser import Tab, chromium
from tests.support.commands import clean_environment, until
from tests.support.stack import fetch

LAST_DAY, WIDTH, HEIGHT = "2020-05-23", 1000, 925
PAGES = [f"/{view}&from=2020-01-06&to={LAST_DAY}" for view in ("value?market=infirmary", "map?market=lakeside")]


def is_level(home):
    status, text = fetch(f"{home}/markets.json")
    markets = [each for group in json.loads(text)["currencies"] for each in group["markets"]] if status == 200 else []
    return sum(each["last_day"] > LAST_DAY for each in markets) == 5


def main():
    (port,) = free_ports(1)
    command = [sys.executable, "-m", "leasestream", "demo", "--keep", "--http-port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=clean_environment()) as demo:
        try:
            until(lambda: is_level(f"http://127.0.0.1:{port}"), "the demo", 600)
            with chromium() as browser:
                tab = Tab(browser, f"http://127.0.0.1:{port}").look(WIDTH, height=HEIGHT)
                shots = [b64encode(tab.open(path).page.screenshot()).decode() for path in PAGES]
                images = "".join(f'<img src="data:image/png;base64,{shot}">' for shot in shots)
                page = browser.new_page(viewport={"width": 2 * WIDTH + 6, "height": HEIGHT + 4})
                page.set_content(f'<body style="margin:2px;display:flex;gap:2px;background:#c3ccd5">{images}')
                page.screenshot(path=Path(__file__).with_name("pages.png"))
        finally:
            demo.send_signal(signal.SIGINT)


if __name__ == "__main__":
    main()
