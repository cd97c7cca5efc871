"""Install Chromium for the browser tests, where there is none."""

import os
import shutil
import subprocess
import sys

if not any(map(shutil.which, (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"))):
    if shutil.which("apt-get") and os.geteuid() == 0:
        subprocess.run(["apt-get", "update", "-qq"], check=True)
        subprocess.run(["apt-get", "install", "-y", "-qq", "chromium"], check=True, stdin=subprocess.DEVNULL)
    elif subprocess.run([sys.executable, "-m", "playwright", "install", "chromium"]).returncode:
        print("Chromium could not be installed; put it on PATH to run the browser tests.", file=sys.stderr)
