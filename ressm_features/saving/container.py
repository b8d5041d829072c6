"""The file of a model or a predictor: netCDF-4, followed by a checksum of all its bytes."""

import hashlib
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from .._utils.atomic import SEAL, SEAL_SIZE, write_files
from .._utils.parameters import output_setting
from .migrations import migrate
from .values import UnknownTypeError, decode, encode

#: Raise it when an earlier release would misread a new file, and keep reading the earlier formats.
FORMAT_VERSION = 2
#: A predictor has a version of its own, so that earlier releases can go on reading new models.
PREDICTOR_FORMAT_VERSION = 3

_HDF5 = b"\x89HDF\r\n\x1a\n"
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_BLOCK = 2**20


class FileKind(NamedTuple):
    """What a file may hold, and the user's words for it."""

    noun: str
    writer: str
    readers: str
    version: int

    @property
    def title(self) -> str:
        """The file's ``title`` attribute."""
        return f"RESSM {self.noun}, from ressm-features"


MODEL = FileKind(
    "model", "`ressm fit`", "ressm_features.load or `ressm features --model`", FORMAT_VERSION
)
PREDICTOR = FileKind(
    "predictor", "`ressm lock`", "load_predictor or `ressm predict`", PREDICTOR_FORMAT_VERSION
)


def write_container(
    path: Path, description: Any, groups: Mapping[str, xr.Dataset], content: FileKind = MODEL
) -> None:
    """Write a description as JSON, and the groups of arrays that it refers to."""
    from .. import __version__

    header = {
        "title": content.title,
        "format_version": content.version,
        "library_version": __version__,
        "model": json.dumps(description, allow_nan=False),
    }
    # Built in memory, because HDF5 can crash the process when the disk fills under it.
    image = io.BytesIO()
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=header), **groups})
    tree.to_netcdf(image, engine="h5netcdf")
    seal = _seal(image, image.seek(0, io.SEEK_END))
    with path.open("wb") as file:
        file.write(image.getbuffer())
        file.write(seal)


def read_container(path: Path, content: FileKind = MODEL) -> tuple[Any, dict[str, xr.Dataset]]:
    """Return what `write_container` was given, having checked that the file is ours and whole."""
    advice = f"Give a file that save or {content.writer} wrote."
    if not path.is_file():
        what = f"is a folder, not a {content.noun}" if path.is_dir() else "does not exist"
        raise FileNotFoundError(f"{path} {what}. {advice}")
    with path.open("rb") as file:
        _check(file, path, content.noun, advice)
        file.seek(0)
        with xr.open_datatree(
            file, engine="h5netcdf", decode_times=False, decode_timedelta=False
        ) as tree:
            other = PREDICTOR if content is MODEL else MODEL
            if tree.attrs.get("title") == other.title:
                raise ValueError(
                    f"{path} is a saved {other.noun}, not a {content.noun}. Open it with "
                    f"{other.readers}. A {content.noun} comes from {content.writer}."
                )
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
            description = json.loads(tree.attrs["model"])
            is_earlier = tree.attrs["format_version"] < (2 if content is MODEL else 3)
            return migrate(description, former_default=is_earlier), groups


def _seal(file: BinaryIO, size: int) -> bytes:
    """Return the line that must follow the file's first `size` bytes, and stop there."""
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, size, _BLOCK):
        digest.update(file.read(min(_BLOCK, size - start)))
    return SEAL + digest.hexdigest().encode() + b"\n"


def _check(file: BinaryIO, path: Path, noun: str, advice: str) -> None:
    """Say what is wrong with a file. Of an unverified one, only the version is ever parsed."""
    start, size = file.read(len(_HDF5)), file.seek(0, io.SEEK_END)
    expected = _seal(file, max(size - SEAL_SIZE, 0))
    found = file.read()
    foreign = f"{path} is not a saved RESSM {noun}. {advice}"
    restore = f"Restore it from a backup, or fit the {noun} again."
    if start.startswith(_PICKLES):
        raise ValueError(
            f"{path} is a pickle, not a saved RESSM {noun}, and opening it could run any code. "
            f"If you trust it, unpickle it yourself and call the {noun}'s save."
        )
    if not _HDF5.startswith(start) and not found.startswith(SEAL):
        raise ValueError(foreign)
    try:
        version, newest = _version(file)
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is truncated or damaged. {restore}") from error
    if version is not None and version > newest:
        raise ValueError(
            f"{path} is in the newer format version {version}, and this ressm-features reads up "
            f"to version {newest}. Upgrade ressm-features."
        )
    if version is None and not found.startswith(SEAL):
        raise ValueError(foreign)
    if found != expected:
        raise ValueError(
            f"{path} is truncated or damaged, or was changed after it was saved: its checksum "
            f"does not match. {restore}"
        )


def _version(file: BinaryIO) -> tuple[int | None, int]:
    """Return the file's version (None if it is not ours), and the newest one for its content."""
    import h5py

    with h5py.File(file, "r") as root:
        if not all(name in root.attrs for name in ("format_version", "library_version", "model")):
            return None, 0
        content = PREDICTOR if root.attrs.get("title") == PREDICTOR.title else MODEL
        return int(np.asarray(root.attrs["format_version"]).item()), content.version


class Saveable:
    """An estimator that can be saved, with its parameters and fitted attributes.

    A new attribute needs no change here, unless `values.RECORDS` does not list its class yet.
    """

    def save(self: Any, path: str | PathLike[str]) -> None:
        """Write the fitted model to one netCDF file, which `ressm_features.load` reads.

        The file holds no EEG. That of a `RESSMFeatures` names the training subjects and has their
        estimates. An earlier file at `path` is replaced only once the new one is complete.
        """
        check_is_fitted(self)
        sections = {
            "parameters": self.get_params(deep=False),
            "fitted": {name: value for name, value in vars(self).items() if _is_fitted(name)},
            "output": output_setting(self),
        }
        groups: dict[str, xr.Dataset] = {}
        content = {
            section: {name: encode(value, name, groups) for name, value in values.items()}
            for section, values in sections.items()
        }
        # A user's subclass is saved as the class of ours that it extends.
        own = next(cls for cls in type(self).__mro__ if cls.__module__.startswith("ressm_"))
        description = {"class": own.__name__, **content}
        target = Path(path).expanduser()
        write_files({target: lambda draft: write_container(draft, description, groups)})


def read_estimator(path: str | PathLike[str], classes: Sequence[type]) -> Any:
    """Read what `Saveable.save` wrote, as one of `classes`."""
    content, groups = read_container(Path(path).expanduser())

    def section(name: str) -> dict[str, Any]:
        return {key: decode(node, groups) for key, node in content[name].items()}

    with refusing_unknown(path):
        cls = {cls.__name__: cls for cls in classes}[content["class"]]
        model = cls(**section("parameters"))
        fitted = section("fitted")
    for name in filter(_is_fitted, fitted):
        setattr(model, name, fitted[name])
    return model.set_output(**section("output"))


@contextmanager
def refusing_unknown(path: str | PathLike[str]) -> Iterator[None]:
    """Explain a failure to decode a file. Its checksum was right, so its content was meant."""
    try:
        yield
    except (UnknownTypeError, KeyError, TypeError) as error:
        raise ValueError(
            f"{path} holds something that this release does not know ({error}), so it was written "
            "by a newer release. Upgrade ressm-features."
        ) from error


def _is_fitted(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_")
