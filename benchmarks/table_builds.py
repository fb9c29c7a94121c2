"""The cost of the loop tables (docs/tables.md), from nothing: kernels, compilation and all."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EVERY_COMPONENT = """
basis: paper
power_k_max: 0.3
bispectrum_bins: [0, 0.3, 0.01]
bispectrum_multipoles: [0, 2, 4]
"""
_COMMAND = "import sys; from eft_bispectrum_like.cli.main import main; sys.exit(main())"


def timed_build(source: str, folder: Path) -> None:
    """Build `source` into the empty cache `folder`, and print what it took."""
    if source == "all":
        (folder / "all.yaml").write_text(EVERY_COMPONENT)
        source = str(folder / "all.yaml")
    fresh = {"EFT_BISPECTRUM_CACHE": str(folder), "NUMBA_CACHE_DIR": str(folder / "numba")}
    start = time.perf_counter()
    command = [sys.executable, "-c", _COMMAND, "tables", "build", source]
    subprocess.run(command, env=os.environ | fresh, check=True, stdout=subprocess.DEVNULL)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    size = sum(path.stat().st_size for path in folder.glob("tables/*.h5"))
    print(
        f"{time.perf_counter() - start:.0f} s, {used.ru_utime + used.ru_stime:.0f} CPU-s,"
        f" {used.ru_maxrss / 1e6:.2f} GB in the largest process, {size / 1e6:.0f} MB on disk"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", help="a recipe, or `all`: every component to 0.3 with `paper`")
    parser.add_argument("--keep", type=Path, help="a new folder for the cache, which then stays")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.keep:
            options.keep.mkdir()
        timed_build(options.source, options.keep or Path(scratch))
