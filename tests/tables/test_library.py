"""Building, finding and checking tables, also when things go wrong."""

import importlib.util
import os
import resource
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from eft_bispectrum_like._storage import cache_folder
from eft_bispectrum_like.cli.main import main
from eft_bispectrum_like.engine import get_basis
from eft_bispectrum_like.errors import InputError
from eft_bispectrum_like.tables import build as building
from eft_bispectrum_like.tables.files import read_header, read_table, write_table
from eft_bispectrum_like.tables.library import Request, build, load, table_folder
from eft_bispectrum_like.tables.tensors import tensor_maker
from eft_bispectrum_like.tables.verify import verify

BASIS = get_basis(["f0", [-1e-3, 8.2e-3, 1, 2]])
RECIPE = "basis: [f0, [-1.0e-3, 8.2e-3, 1, 2]]\nbispectrum_bins: [0.1, 0.14, 0.01]\n"
COMMAND = [
    sys.executable,
    "-c",
    "import sys, eft_bispectrum_like.cli.main as m; sys.exit(m.main())",
]


def request(count=2, ell=0, basis=BASIS):
    sides = np.array([[0.1 + 0.001 * n, 0.08, 0.05] for n in range(count)])
    return Request(basis, np.full(count, ell), np.stack([sides, sides], axis=1))


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache of tables, which borrows the generated kernels."""
    for sides, ells in ((3, (0,)), (1, (0, 2, 4, 6, 8))):
        tensor_maker(BASIS, sides, ells)
    if (cache_folder() / "kernels").is_dir():
        ignored = shutil.ignore_patterns("*.tmp")
        shutil.copytree(cache_folder() / "kernels", tmp_path / "cache" / "kernels", ignore=ignored)
    monkeypatch.setenv("EFT_BISPECTRUM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def build_command(tmp_path):
    (tmp_path / "recipe.yaml").write_text(RECIPE)
    return [*COMMAND, "tables", "build", str(tmp_path / "recipe.yaml"), "--workers", "1"]


def visible_files():
    return [path for path in table_folder().rglob("*") if path.is_file() and path.suffix != ".lock"]


def test_a_table_is_built_once_and_only_missing_bins_are_added():
    (first,) = build(request(2))
    assert build(request(2)) == build(request(1)) == []
    (second,) = build(request(3))
    assert [len(read_header(path).edges) for path in (first, second)] == [2, 1]
    (monomials, joined), stored = load(request(3))["222"], read_table(second)
    order = [stored.monomials["222"].index(monomial) for monomial in monomials]
    assert np.array_equal(joined[2], stored.tensors["222"][0, 0][:, order])
    assert 0 < read_header(first).error.max() < 1e-8


def test_a_table_that_does_not_fit_the_request_is_never_used(caplog):
    (right,) = build(request())
    expected = load(request())["222"][1]
    assert len(build(request(ell=2))) == 1
    (other,) = build(request(basis=get_basis(["f0", [-1e-3, 8.3e-3, 1, 2]])))
    other.replace(right)
    assert np.array_equal(load(request())["222"][1], expected)
    assert "made for another basis" in caplog.text


def test_a_truncated_table_stops_with_the_remedy():
    (path,) = build(request())
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=f"{path.name} is damaged or incomplete.*Delete it"):
        load(request())


def test_a_later_format_is_refused():
    (path,) = build(request())
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
        load(request())


@pytest.mark.parametrize(
    ("key", "entry"), [("tensors/321I", (1, 0, 2, 5, 1)), ("edges", (1, 0, 0))]
)
def test_one_corrupted_entry_fails_verification_and_loading(key, entry, capsys):
    (path,) = build(request())
    assert main(["tables", "verify", "--sample", "2"]) == 0
    with h5py.File(path, "r+") as file:
        file[key][entry] = file[key][entry] * 1.001 + 1e-20
    assert main(["tables", "verify", "--sample", "0"]) == 1
    assert "does not match its checksum" in capsys.readouterr().out
    with pytest.raises(InputError, match="checksum"):
        load(request())


def test_recomputing_catches_wrong_numbers_under_a_right_checksum():
    (path,) = build(request())
    table = read_table(path)
    wrong = replace(
        table, tensors=table.tensors | {"411": table.tensors["411"] * np.float32(1.001)}
    )
    write_table(path, BASIS, [wrong], 2)
    with pytest.raises(InputError, match="differs from the reference engine"):
        verify(path)


def test_a_killed_build_resumes_from_its_finished_bins(build_command):
    with subprocess.Popen(build_command, stderr=subprocess.DEVNULL) as process:
        while not list(table_folder().glob("*/*.part")) and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    assert not list(table_folder().glob("*.h5"))
    resumed = subprocess.run(build_command, capture_output=True, text=True, check=True)
    assert "Resuming bispectrum" in resumed.stderr
    assert sorted(path.suffix for path in visible_files()) == [".h5", ".h5"]
    assert main(["tables", "verify"]) == 0


def test_two_processes_that_want_one_table_build_it_once(build_command):
    processes = [subprocess.Popen(build_command, stdout=subprocess.PIPE, text=True) for _ in "ab"]
    output = "".join(process.communicate()[0] for process in processes)
    assert [process.returncode for process in processes] == [0, 0]
    assert [output.count(f"/{kind}-custom") for kind in ("bispectrum", "power")] == [1, 1]


def test_two_mpi_ranks_share_a_build(build_command):
    if not (shutil.which("mpirun") and importlib.util.find_spec("mpi4py")):
        assert not os.environ.get("CI"), "CI must have mpirun and mpi4py"
        pytest.skip("needs mpirun and mpi4py")
    allow = {"OMPI_MCA_rmaps_base_oversubscribe": "1"}
    if os.geteuid() == 0:
        allow |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    run = subprocess.run(
        ["mpirun", "-n", "2", *build_command],
        capture_output=True,
        text=True,
        env=os.environ | allow,
    )
    assert run.returncode == 0, run.stderr
    assert "12/12" in run.stderr  # the first rank's share of the 20 bins
    (path,) = table_folder().glob("bispectrum*.h5")
    assert len(read_header(path).edges) == 20
    assert verify(path) < 1e-6


def test_workers_give_the_same_table(monkeypatch):
    monkeypatch.setattr(building, "_TRIANGLES_PER_PART", 1)
    (path,) = build(request(4), workers=2)
    parallel = read_table(path).tensors
    path.unlink()
    serial = read_table(*build(request(4), workers=1)).tensors
    assert all(np.array_equal(parallel[name], serial[name]) for name in serial)


def test_a_full_disk_gives_a_clear_error_and_no_broken_file(build_command):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    tensor_maker(BASIS, 3, (0,))((0.1, 0.1, 0.1))  # compiled before the limit applies
    run = subprocess.run(build_command, capture_output=True, text=True, preexec_fn=limit)
    assert run.returncode == 2
    assert "Free some space" in run.stderr
    assert "Traceback" not in run.stderr
    assert visible_files() == []


def test_a_read_only_cache_serves_its_tables_and_says_why_it_cannot_add_one(monkeypatch):
    build(request(1))

    def refuse(path, *_, **__):  # permissions do not bind root, so the refusal is staged
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr(Path, "mkdir", refuse)
    assert len(load(request(1))["222"][1]) == 1
    with pytest.raises(InputError, match=r"Permission denied.*EFT_BISPECTRUM_CACHE moves"):
        load(request(2))


def test_a_request_past_the_size_limit_is_refused_with_its_cost():
    with pytest.raises(
        InputError, match=r"about 1\d\.\d GB and \d\.\d CPU-hours, past the limit of 8"
    ):
        build(request(20_000, basis=get_basis("paper")))
    assert not table_folder().exists()
