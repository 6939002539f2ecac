"""What kind of file an image is, and what to say when it cannot be read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from porex_fipy.errors import InputError

PICTURES = {
    ".tif": "TIFF", ".tiff": "TIFF", ".png": "PNG", ".bmp": "BMP", ".jpg": "JPEG", ".jpeg": "JPEG",
    ".pgm": "Netpbm", ".pbm": "Netpbm",
}  # fmt: skip
_SUFFIXES = PICTURES | {".npy": ".npy", ".npz": ".npz"}
_SIGNATURES = {
    b"II*\0": "TIFF", b"MM\0*": "TIFF", b"II+\0": "TIFF", b"MM\0+": "TIFF",
    b"\x89PNG": "PNG", b"\x93NUM": ".npy", b"PK\3\4": ".npz",
}  # fmt: skip

_CONVERT = "Save it as a TIFF stack or .npy, for example with Fiji"
_NAME_THE_DATA = "If its voxels are in a raw file, name that one, with its shape and dtype"
_UNPACK = "Unpack it first"
# Name: first bytes, endings, remedy.
_UNSUPPORTED: dict[str, tuple[tuple[bytes, ...], str, str]] = {
    "MetaImage": ((b"ObjectType", b"NDims"), ".mhd .mha", f"{_NAME_THE_DATA}. Or save it as a TIFF stack"),
    "NRRD": ((b"NRRD0",), ".nrrd .nhdr", _CONVERT),
    "Amira": ((b"# AmiraMesh", b"# Avizo"), ".am", _CONVERT),
    "MATLAB": ((b"MATLAB ",), ".mat", _CONVERT),
    "HDF5": ((b"\x89HDF",), ".h5 .hdf5 .hdf .nxs", _CONVERT),
    "NetCDF": ((b"CDF\1", b"CDF\2"), ".nc", _CONVERT),
    "VTK": ((b"# vtk DataFile", b"<VTKFile"), ".vti .vtk", _CONVERT),
    "NIfTI": ((), ".nii", _CONVERT),
    "DICOM": ((), ".dcm .dicom", _CONVERT),
    "MRC": ((), ".mrc", _CONVERT),
    "Zeiss": ((), ".txm .czi", _CONVERT),
    "GIF": ((b"GIF87a", b"GIF89a"), ".gif", _CONVERT),
    "WebP": ((), ".webp", _CONVERT),
    "JPEG 2000": ((), ".jp2 .j2k", _CONVERT),
    "gzip": ((b"\x1f\x8b\x08",), ".gz .tgz", _UNPACK),
    "bzip2": ((), ".bz2", _UNPACK),
    "xz": ((b"\xfd7zXZ",), ".xz", _UNPACK),
    "7z": ((b"7z\xbc\xaf",), ".7z", _UNPACK),
    "zstd": ((b"\x28\xb5\x2f\xfd",), ".zst", _UNPACK),
}


def format_of(path: Path) -> str | None:
    """By the file's first bytes, or else by its ending. None for what can only be raw."""
    start = _start(path)
    if not start:
        raise InputError("the file is empty. Copy or export it again")
    if start[:4] in _SIGNATURES:
        return _SIGNATURES[start[:4]]
    claimed = _SUFFIXES.get(path.suffix.lower())
    if claimed not in ("TIFF", ".npy", ".npz"):  # Pillow looks for itself
        return claimed
    if any(signature.startswith(start) for signature in _SIGNATURES):
        raise EOFError("it ends in its header")
    raise not_of_format(path, claimed)


def not_of_format(path: Path, claimed: str) -> InputError:
    refuse_unsupported(path)
    return InputError(f"it does not begin as a {claimed} file does. Give it the ending of its real format")


def refuse_unsupported(path: Path) -> None:
    start = _start(path) if path.is_file() else b""
    for name, (signatures, suffixes, remedy) in _UNSUPPORTED.items():
        if start.startswith(signatures) or path.suffix.lower() in suffixes.split():
            raise InputError(f"{name} files are not supported. {remedy}")


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


@contextmanager
def unreadable(prefix: str = "") -> Iterator[None]:
    """Decoders raise a dozen unrelated types. Only an EOFError shows that the file is at fault."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None
    except EOFError as error:
        raise InputError(f"{prefix}the file is cut short: {error}. Copy or export it again") from None
    except MemoryError:
        raise InputError(f"{prefix}it does not fit into the memory. Take a part of it with crop") from None
    except Warning:  # which the caller has made an error
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{prefix}cannot read it: {error.strerror}. Check the path") from None
        raise InputError(
            f"{prefix}cannot decode it ({error}). If another program opens it, save it from there as an "
            "uncompressed TIFF or .npy"
        ) from None
