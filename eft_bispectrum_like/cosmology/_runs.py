"""The cache of Boltzmann runs to which surrogates are fitted, shared between processes."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import h5py
import numpy as np

from .._arrays import Floats
from .._storage import atomic_hdf5, cache_folder, locked
from ..errors import InputError

_FORMAT_VERSION = 1


def _describe(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)


def _text(settings: Mapping[str, Any]) -> str:
    return json.dumps(settings, sort_keys=True, default=_describe)


def _digest(settings: Mapping[str, Any]) -> str:
    return hashlib.sha256(_text(settings).encode()).hexdigest()[:32]


class RunCache:
    """Results of one Boltzmann set-up, filed by the exact parameters that the code was given.

    `settings` holds all else that a result depends on. The process is `rank` of `ranks`.
    """

    def __init__(self, settings: Mapping[str, Any], rank: int = 0, ranks: int = 1) -> None:
        self._settings = _text(settings)
        name = f"runs-v{_FORMAT_VERSION}-{_digest(settings)[:16]}.h5"
        self.path = cache_folder() / "surrogates" / name
        self._rank, self._ranks = rank, ranks
        self._results = self._read()
        self.computed = 0

    def results(
        self, inputs: Sequence[Mapping[str, Any]], compute: Callable[[int], Floats]
    ) -> list[Floats]:
        """The result for each of `inputs`, calling `compute(index)` for those not on file.

        Each process starts on its own share, then takes or waits for the others. Locks stand in
        for MPI calls, so nothing hangs if a rank never comes here.
        """
        keys = [_digest(each) for each in inputs]
        for turn in range(self._ranks):
            share = (self._rank + turn) % self._ranks
            indices = range(share, len(keys), self._ranks)
            if all(keys[index] in self._results for index in indices):
                continue
            with locked(self.path.with_suffix(f".share{share}")):
                self._results |= self._read()
                fresh = {keys[i]: compute(i) for i in indices if keys[i] not in self._results}
                if fresh:
                    self.computed += len(fresh)
                    self._add(fresh)
        return [self._results[key] for key in keys]

    def _read(self) -> dict[str, Floats]:
        if not self.path.exists():
            return {}
        try:
            with h5py.File(self.path, "r", locking=False) as file:
                if file.attrs["format_version"] != _FORMAT_VERSION:
                    raise ValueError("it has another format version")
                if file.attrs["settings"] != self._settings:
                    raise ValueError("it was made with other settings")
                return dict(zip(np.char.decode(file["keys"][()]), file["results"][()], strict=True))
        except (OSError, KeyError, ValueError) as error:
            raise InputError(
                f"Cannot use the surrogate's cache {self.path}: {error}. "
                "Delete the file, and it will be made again."
            ) from error

    def _add(self, fresh: Mapping[str, Floats]) -> None:
        with locked(self.path):
            self._results |= {**self._read(), **fresh}
            with atomic_hdf5(self.path) as file:
                file.attrs["format_version"] = _FORMAT_VERSION
                file.attrs["settings"] = self._settings
                keys = np.array(list(self._results), dtype="S")
                file.create_dataset("keys", data=keys, fletcher32=True)
                file.create_dataset("results", data=list(self._results.values()), fletcher32=True)
