"""python -m benchmarks.speed [PART...], from the checkout."""

import os
import platform
import sys
from importlib import import_module
from pathlib import Path

PARTS = ("steps", "hard_steps", "nonlinear", "economic", "scaling", "startup", "service", "batches", "load", "restart")


def main() -> None:
    """Run the parts that are named, or all, and write out/bench."""
    os.environ["OMP_NUM_THREADS"] = "1"  # before NumPy loads
    os.environ["GRPC_VERBOSITY"] = "NONE"
    from benchmarks.speed.results import Results

    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no part named {unknown.pop()}; expected some of {', '.join(PARTS)}")
    results = Results()
    for part in sys.argv[1:] or PARTS:
        import_module(f"benchmarks.speed.{part}").measure(results)
        results.write(
            Path("out/bench"), f"{os.cpu_count()} cores, {platform.platform()}, Python {platform.python_version()}."
        )
    print("Report: out/bench/report.html")


if __name__ == "__main__":
    main()
