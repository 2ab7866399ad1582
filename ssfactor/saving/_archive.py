"""The zip file: `fit.json`, and the arrays that it refers to by number."""

import functools
import json
import math
import os
import zipfile
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

from ssfactor.errors import InputError
from ssfactor.files import replacing
from ssfactor.registry import registered_classes
from ssfactor.saving._codec import decode, encode, name_of

FORMAT = 1
_DOCUMENT = "fit.json"
_MAX_BYTES = 4 * 2**30
_MAX_DOCUMENT_BYTES = 2**28


class Saveable:
    """Gives a result its `save` method."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this result and its data for `ssfactor.load`, whole or not at all.

        Args:
            path: The file, which is replaced if it exists.

        Raises:
            InputError: If it cannot be written, or a setting cannot be saved.
        """
        arrays: list[np.ndarray] = []

        def store(array: np.ndarray) -> int:
            arrays.append(array)
            return len(arrays) - 1

        document = json.dumps(
            {"format": FORMAT, "fit": encode(self, store)}, allow_nan=False
        ).encode()
        _require_within_limits(
            path, len(document), len(document) + sum(array.nbytes + 256 for array in arrays)
        )
        with (
            replacing(path) as file,
            zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            archive.writestr(_DOCUMENT, document)
            for number, array in enumerate(arrays):
                with archive.open(_member(number), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)

    def _upgraded(self) -> Self:
        """This result as just loaded, with what files of earlier releases lack filled in."""
        return self


def load(path: str | os.PathLike[str], own: Iterable[Any] | Mapping[str, Any] = ()) -> Any:
    """Read what a result's `save` wrote.

    Args:
        path: The file.
        own: Your own classes and functions that the fit uses, such as a `LoadingDynamics` or a
            model's `build`: a list, or a mapping from their saved names. The file holds only names.
            Registered models need not be given.

    Raises:
        InputError: If the file is damaged or of a newer format, or needs a class that `own` lacks.
    """
    supplied = dict(own) if isinstance(own, Mapping) else {name_of(item): item for item in own}
    supplied = registered_classes() | supplied
    try:
        with open(path, "rb") as file:
            return _read(file, path, supplied)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def _read(file: Any, path: Any, own: Mapping[str, Any]) -> Any:
    try:
        with zipfile.ZipFile(file) as archive:
            _require_within_limits(
                path,
                archive.getinfo(_DOCUMENT).file_size,
                sum(item.file_size for item in archive.infolist()),
            )
            document = json.loads(archive.read(_DOCUMENT))
            if document["format"] > FORMAT:
                raise InputError(
                    f"{path} has format {document['format']}, from a newer release; this one reads "
                    f"up to format {FORMAT}. Upgrade ssfactor."
                )
            fit = decode(
                document["fit"], functools.cache(lambda number: _array(archive, number)), own
            )
            if not isinstance(fit, Saveable):
                raise ValueError("it holds no fit")
            return fit._upgraded()
    except InputError:
        raise
    except Exception as error:  # a damaged file can upset zipfile, zlib, json, NumPy or pandas
        raise InputError(
            f"{path} is damaged, or is not a saved fit ({type(error).__name__}: {error})."
        ) from error


def _array(archive: zipfile.ZipFile, number: int) -> np.ndarray:
    with archive.open(_member(number)) as member:
        np.lib.format.read_magic(member)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
        # Reading what is really there, to its end, checks the checksum and trusts no stated size.
        content = bytearray(member.read())
    if dtype.kind not in "biuf" or len(content) != math.prod(shape) * dtype.itemsize:
        raise ValueError(f"array {number} is not plain numbers of its stated shape")
    return np.frombuffer(content, dtype).reshape(shape, order="F" if fortran else "C")


def _member(number: int) -> str:
    return f"arrays/{number:d}.npy"


def _require_within_limits(path: Any, document: int, total: int) -> None:
    if total > _MAX_BYTES or document > _MAX_DOCUMENT_BYTES:
        raise InputError(
            f"{path} is too large: {total / 2**30:.1f} GiB unpacked. The limits are "
            f"{_MAX_BYTES // 2**30} GiB in all, and {_MAX_DOCUMENT_BYTES // 2**20} MiB of JSON."
        )
