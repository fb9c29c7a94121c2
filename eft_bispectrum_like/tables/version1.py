"""The HDF5 format of a table (docs/tables.md), with a checksum on every bin."""

import hashlib
import json
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from .._arrays import Floats
from .._storage import atomic_hdf5, open_hdf5
from ..engine.basis import Basis, checked_function
from ..errors import InputError
from ..kernels.operators import kernel_fingerprint
from ..kernels.terms import Monomial
from .binned import Table
from .coordinates import orthonormaliser

FORMAT_VERSION = 1
"""Raise it, with a migration, if the diagrams, the bin average or the layout change."""


def _describe(basis: Basis) -> str:
    return json.dumps({"functions": basis.functions, "fit_points": basis.fit_points})


def family(basis: Basis, sides: int) -> str:
    """How the names of all tables of one statistic, basis and set of kernels begin."""
    key = hashlib.sha256(f"{FORMAT_VERSION} {_describe(basis)} {kernel_fingerprint()}".encode())
    return f"{'power' if sides == 1 else 'bispectrum'}-{basis.name}-{key.hexdigest()[:8]}"


@dataclass(frozen=True, kw_only=True)
class Header:
    """What a table file holds, short of its tensors. The arrays are as in `Table`."""

    path: Path
    basis: Basis
    kernels: str
    ells: tuple[int, ...]
    edges: Floats
    monomials: dict[str, tuple[Monomial, ...]]
    error: Floats
    nodes: Floats

    def fits(self, basis: Basis, sides: int) -> bool:
        """Whether the table was made for this statistic, this basis and today's kernels."""
        made_for = (_describe(self.basis), self.kernels, self.edges.shape[-1])
        return made_for == (_describe(basis), kernel_fingerprint(), sides)


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(
        f"The table {path} is damaged or incomplete ({cause}). Delete it to have it built again."
    )


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    with open_hdf5(path, "Delete it to have it built again") as file:
        if (version := file.attrs["format_version"]) != FORMAT_VERSION:
            raise InputError(
                f"The table {path} has format version {version}, and this release reads version"
                f" {FORMAT_VERSION}. Upgrade eft_bispectrum_like, or delete the file."
            )
        yield file


def _checksum(arrays: Iterable[np.ndarray]) -> int:
    total = 0
    for array in arrays:
        total = zlib.crc32(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data, total)
    return total


def _header_checksum(file: h5py.File) -> int:
    texts = [file.attrs[key] for key in ("basis", "kernels")]
    texts += [tensor.attrs["monomials"] for tensor in file["tensors"].values()]
    arrays = [file[key][()] for key in ("ells", "edges", "error", "nodes", "orthonormaliser")]
    return _checksum([np.frombuffer(" ".join(texts).encode(), np.uint8), *arrays])


def read_header(path: Path) -> Header:
    """The description of the table at `path`."""
    with _opened(path) as file:
        if _header_checksum(file) != file.attrs["header_checksum"]:
            raise _damaged(path, "its description does not match its checksum")
        basis = json.loads(file.attrs["basis"])
        functions = tuple(map(checked_function, basis["functions"]))
        return Header(
            path=path,
            basis=Basis(file.attrs["basis_name"], functions, basis["fit_points"]),
            kernels=file.attrs["kernels"],
            ells=tuple(map(int, file["ells"])),
            edges=file["edges"][()],
            monomials={
                name: tuple(map(tuple, json.loads(tensor.attrs["monomials"])))
                for name, tensor in file["tensors"].items()
            },
            error=file["error"][()],
            nodes=file["nodes"][()],
        )


def read_bins(path: Path, indices: Iterable[int]) -> Iterator[dict[str, Floats]]:
    """Each bin's (ells, outer, monomials, entries) tensors, checked against their checksum."""
    with _opened(path) as file:
        tensors, checksums = dict(sorted(file["tensors"].items())), file["checksums"][()]
        for index in indices:
            values = {name: tensor[index] for name, tensor in tensors.items()}
            if _checksum(values.values()) != checksums[index]:
                raise _damaged(path, f"bin {index} does not match its checksum")
            yield values


def read_table(path: Path) -> Table:
    """The whole table at `path`."""
    header = read_header(path)
    bins = list(read_bins(path, range(len(header.edges))))
    return Table(
        ells=header.ells,
        edges=header.edges,
        tensors={name: np.array([values[name] for values in bins]) for name in header.monomials},
        monomials=header.monomials,
        error=header.error,
        nodes=header.nodes,
    )


def write_table(
    path: Path, basis: Basis, pieces: Iterable[Table], count: int, *, compress: bool = True
) -> None:
    """Write the `count` bins of all `pieces` as one file, holding one piece in memory at a time."""
    packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if compress else {}
    columns: dict[str, list[Sequence]] = {"edges": [], "error": [], "nodes": [], "checksums": []}
    with atomic_hdf5(path) as file:
        for piece in pieces:
            start = len(columns["edges"])
            for name, tensor in piece.tensors.items():
                if not start:
                    shape = tensor.shape[1:]
                    file.create_dataset(
                        f"tensors/{name}", (count, *shape), "<f4", chunks=(1, *shape), **packing
                    ).attrs["monomials"] = json.dumps(piece.monomials[name])
                file["tensors"][name][start : start + len(tensor)] = tensor
            columns["edges"].extend(piece.edges)
            columns["error"].extend(piece.error)
            columns["nodes"].extend(np.c_[piece.nodes[:, 0] + start, piece.nodes[:, 1:]])
            by_bin = zip(*(piece.tensors[name] for name in sorted(piece.tensors)), strict=True)
            columns["checksums"].extend(map(_checksum, by_bin))  # type: ignore[arg-type]
        for key, column in columns.items():
            file[key] = np.array(column)
        file["ells"], file["orthonormaliser"] = np.array(piece.ells), orthonormaliser(basis)
        file.attrs.update(
            format_version=FORMAT_VERSION,
            basis_name=basis.name,
            basis=_describe(basis),
            kernels=kernel_fingerprint(),
        )
        file.attrs["header_checksum"] = _header_checksum(file)
