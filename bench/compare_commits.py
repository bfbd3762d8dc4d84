"""Fail if a commit is slower than another: python bench/compare_commits.py OLD [NEW]

Each is a git revision, or a wheel that is already built. Both run this checkout's suite, taking
turns, and each job's best time counts, since noise only ever adds.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def install(revision, folder):
    source = revision
    if not revision.endswith(".whl"):
        command = ["git", "rev-parse", "--verify", f"{revision}^{{commit}}"]
        commit = subprocess.check_output(command, cwd=ROOT, text=True).strip()
        source = f"git+{ROOT.as_uri()}@{commit}"
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
    subprocess.run([*pip, "--target", folder, source], check=True)


def best_times(folder, jobs):
    report = folder / "times.json"
    pytest = [sys.executable, "-m", "pytest", ROOT / "bench/speed", "-k", f"ours and ({jobs})"]
    options = ["-q", "--benchmark-quiet", f"--benchmark-json={report}"]
    subprocess.run([*pytest, *options], env={**os.environ, "PYTHONPATH": str(folder)}, check=True)
    return {
        job["name"]: job["stats"]["min"] for job in json.loads(report.read_text())["benchmarks"]
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old")
    parser.add_argument("new", nargs="?", default="HEAD")
    parser.add_argument("--limit", type=float, default=1.25, help="the slowdown that fails (1.25)")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("-k", dest="jobs", default="test", help="which jobs, as for pytest")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, "old"), Path(scratch, "new")]
        install(options.old, folders[0])
        install(options.new, folders[1])
        rounds = [[best_times(f, options.jobs) for f in folders] for _ in range(options.rounds)]
    slowdowns = {
        job: min(new[job] for _, new in rounds) / min(old[job] for old, _ in rounds)
        for job in rounds[0][0]
    }
    print("| job | new time over old | |\n| --- | --- | --- |")
    for job, slowdown in slowdowns.items():
        print(f"| {job} | {slowdown:.2f} | {'SLOWER' if slowdown > options.limit else ''} |")
    return int(max(slowdowns.values()) > options.limit)


if __name__ == "__main__":
    sys.exit(main())
