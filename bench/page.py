"""`make bench`: run every benchmark, and write docs/performance.md from what they measured.

`python -m bench.page test_fleet.py` runs only that file, and takes the other figures from the last run.
"""

import json
import os
import statistics
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import jinja2
from llvmlite import binding

from firmware_sim.files import write_whole
from spmds_py.profile import profile_sizes

HERE = Path(__file__).parent
KEPT = HERE.parent / "build" / "bench"


def page(results):
    def figures(name):
        """What each benchmark whose name has `name` in it recorded, by its parameters."""
        found = {
            b["param"]: b["extra_info"] for b in results["benchmarks"] if name in b["name"].split("[")[0]
        }
        return found.get(None, found)

    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(HERE),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters |= {
        "n": lambda value, digits=0: f"{value:,.{digits}f}",
        "e": "{:.1e}".format,
        "median": statistics.median,
    }
    features = binding.get_host_cpu_features()
    return templates.get_template("performance.md.j2").render(
        figures=figures,
        machine=results["machine_info"],
        cores=os.cpu_count(),
        simd=next((name for name in ("avx512f", "avx2", "neon") if features.get(name)), "baseline SIMD"),
        version=version,
        paper=[
            profile_sizes(nodes=n, groups=r, slots=52, chargers=v, largest_group=g).paper
            for n, r, v, g in ((12, 3, 500, 300), (122, 4, 600, 250))
        ],
    )


def main(names):
    """The page is written even if a target is missed; the exit status then says so."""
    files, status = sorted(HERE.glob("test_*.py")), 0
    if unknown := set(names) - {path.name for path in files}:
        sys.exit(f"bench/ has no {', '.join(sorted(unknown))}")
    KEPT.mkdir(parents=True, exist_ok=True)
    for path in files:
        if path.name in names or not names:
            options = "--benchmark-quiet", f"--benchmark-json={KEPT / path.stem}.json"
            status |= subprocess.run([sys.executable, "-m", "pytest", path, *options], check=False).returncode
    try:
        parts = [
            json.loads((KEPT / f"{path.stem}.json").read_text() or '{"benchmarks": []}') for path in files
        ]
        text = page(parts[0] | {"benchmarks": [each for part in parts for each in part["benchmarks"]]})
    except (jinja2.UndefinedError, FileNotFoundError) as missing:
        sys.exit(f"docs/performance.md is as it was: a benchmark has left no figures ({missing})")
    write_whole(HERE.parent / "docs", {"performance.md": text})
    sys.exit(status)


if __name__ == "__main__":
    main(sys.argv[1:])
