"""`make bench`: run every benchmark, and write docs/performance.md from what they measured."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import jinja2
from llvmlite import binding

from firmware_sim.files import write_whole
from spmds_py.profile import profile_sizes

HERE = Path(__file__).parent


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


def main():
    """The page is written even if a target is missed; the exit status then says so."""
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder, "results.json")
        command = [sys.executable, "-m", "pytest", HERE, "--benchmark-quiet", f"--benchmark-json={results}"]
        status = subprocess.run(command, check=False).returncode
        try:
            text = page(json.loads(results.read_text()))
        except (jinja2.UndefinedError, json.JSONDecodeError, FileNotFoundError) as missing:
            sys.exit(f"docs/performance.md is as it was: a benchmark above left no figures ({missing})")
    write_whole(HERE.parent / "docs", {"performance.md": text})
    sys.exit(status)


if __name__ == "__main__":
    main()
