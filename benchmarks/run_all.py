"""Runs every benchmark, or those named, one after another, as one table."""

import argparse
import os
import platform
import subprocess
import sys
from pathlib import Path

scripts = {
    path.stem.removeprefix("bench_"): path for path in sorted(Path(__file__).parent.glob("bench_*.py"))
}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("topics", nargs="*", help=", ".join(scripts))
parser.add_argument("--quick", action="store_true", help="small sizes")
arguments = parser.parse_args()
if unknown := sorted(set(arguments.topics) - set(scripts)):
    parser.error(f"no benchmark {', '.join(unknown)}; choose from {', '.join(scripts)}")

print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
if arguments.quick:
    print("Small sizes, where start-up hides most ratios. The targets are for the full sizes.")
print("\n| Work | Measured | Target |\n|---|---|---|", flush=True)
flags = ["--quick"] if arguments.quick else []
failed = [
    topic
    for topic in arguments.topics or scripts
    if subprocess.run([sys.executable, scripts[topic], *flags]).returncode
]
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
