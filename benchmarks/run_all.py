"""Runs every benchmark, or those named, one after another, as one table."""

import os
import platform
import subprocess
import sys
from pathlib import Path

flags = [word for word in sys.argv[1:] if word.startswith("-")]
topics = [word for word in sys.argv[1:] if not word.startswith("-")]
print(
    f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n"
)
print("| Work | Measured | Target |\n|---|---|---|", flush=True)
scripts = sorted(Path(__file__).parent.glob("bench_*.py"))
chosen = [script for script in scripts if not topics or script.stem.removeprefix("bench_") in topics]
failed = [script.name for script in chosen if subprocess.run([sys.executable, script, *flags]).returncode]
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
