"""NIfTI images: checked headers, and data streamed one volume at a time."""

import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from nibabel.affines import apply_affine
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError

from bids_fc.dataset import limits
from bids_fc.dataset.files import is_hemisphere, require_content
from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array
from bids_fc.methods.clusters import neighbours_of

# Deflate cannot shrink data more than this, so a header that claims more is wrong.
_BEST_COMPRESSION = 1040
_ALIGNED = 2
_ZIPPED = (".gz", ".mgz")
_DAMAGE: tuple[Any, ...] = (
    OSError,
    EOFError,
    ValueError,
    OverflowError,
    zlib.error,
    isal_zlib.error,
    ImageFileError,
    HeaderDataError,
    ExpatError,
    ParseError,
    KeyError,
)


@dataclass(frozen=True)
class Grid:
    """Where an image's voxels are. Voxels are numbered as stored: the first axis runs fastest.

    `space_code` is the header's word for the space, which other viewers read: 4 is MNI.
    """

    shape: tuple[int, ...]
    rows: tuple[tuple[float, ...], ...]
    space_code: int = field(default=_ALIGNED, compare=False)

    @classmethod
    def of(cls, image: Any) -> "Grid":
        rows = (np.round(image.affine, 5) + 0.0).tolist()
        code = int(image.header["sform_code"]) if isinstance(image, nib.Nifti1Image) else 0
        return cls(tuple(map(int, image.shape[:3])), tuple(map(tuple, rows)), code or _ALIGNED)

    @property
    def affine(self) -> Array:
        return np.array(self.rows)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def voxel_sizes(self) -> Array:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def matches(self, other: object) -> bool:
        return (
            isinstance(other, Grid)
            and self.shape == other.shape
            and np.allclose(self.affine, other.affine, atol=1e-3)
        )

    def coordinates(self, voxels: Array) -> Array:
        """The positions in mm, of shape (voxels, 3), of numbered voxels."""
        indices = np.column_stack(np.unravel_index(voxels, self.shape, order="F"))
        return apply_affine(self.affine, indices)

    def neighbours(self, voxels: Array, corners: bool = False) -> Array:
        return neighbours_of(voxels, self.shape, corners)

    def volume(self, values: Array, voxels: Array, outside: float = 0) -> Array:
        """Values (voxels, ...) laid out in space."""
        flat = np.full((self.size, *values.shape[1:]), outside, values.dtype, order="F")
        flat[voxels] = values
        return flat.reshape(self.shape + values.shape[1:], order="F")

    def image(self, values: Array, voxels: Array, outside: float = 0) -> Any:
        image = nib.Nifti1Image(self.volume(values, voxels, outside), self.affine)
        image.header.set_xyzt_units("mm")
        image.set_sform(self.affine, self.space_code)
        return image

    def __str__(self) -> str:
        sizes = "x".join(f"{size:g}" for size in self.voxel_sizes)
        return f"{'x'.join(map(str, self.shape))} voxels of {sizes} mm"


def is_on_surface(name: str | Path) -> bool:
    """Whether a file's name says that it holds labels or values on a surface."""
    return str(name).endswith((".dlabel.nii", ".dscalar.nii")) or is_hemisphere(Path(name))


def array_image(values: Array) -> Any:
    """A NIfTI-2 file as a plain container, for an array too large for a table."""
    return nib.Nifti2Image(values, np.eye(4))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the many ways in which a damaged image fails into one clear error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except DataError:
        raise
    except _DAMAGE as error:
        cause = f"the image is truncated or damaged ({error})"
        raise DataError(cause, "Copy it again, or rerun fMRIPrep for this run.", path) from None


def open_image(path: Path) -> Any:
    """A NIfTI or CIFTI image whose header is plausible. No data is read yet."""
    require_content(path)
    if is_hemisphere(path):
        raise DataError("this file is on a surface, and a volume is needed", "Give NIfTI.", path)
    with reading(path):
        image = nib.load(path)
    shape = [int(n) for n in image.shape]
    is_surface = isinstance(image, nib.Cifti2Image)
    space, time = (shape[1:], shape[:1]) if is_surface else (shape[:3], shape[3:])
    voxels, volumes = np.prod(space, dtype=float), np.prod(time, dtype=float)
    if min(shape) < 1 or voxels > limits.VOXELS or volumes > limits.VOLUMES:
        raise DataError(
            f"the header claims the size {shape}, past the limits of {limits.VOXELS:,} voxels "
            f"and {limits.VOLUMES:,} volumes",
            "The header is probably damaged; copy the file again.",
            path,
        )
    if not is_surface and not (
        isinstance(image, nib.Nifti1Image | nib.MGHImage)
        and len(shape) in (3, 4)
        and image.get_data_dtype().kind in "iuf"
        and abs(np.linalg.det(image.affine)) > 0
    ):
        raise DataError("this is no 3D or 4D NIfTI image of real numbers", "Check the file.", path)
    room = path.stat().st_size * (_BEST_COMPRESSION if path.suffix in _ZIPPED else 1)
    if voxels * volumes * image.get_data_dtype().itemsize > room:
        cause = f"the file is truncated: it is too small for the size {shape} in its header"
        raise DataError(cause, "Copy it again, or rerun fMRIPrep for this run.", path)
    return image


def stream_volumes(path: Path, voxels: Array | slice = slice(None)) -> Iterator[Array]:
    yield from volumes_of(open_image(path), voxels)


def volumes_of(image: Any, voxels: Array | slice = slice(None)) -> Iterator[Array]:
    """The chosen voxels of each volume in turn, scaled as nibabel would scale them."""
    return (pick(voxels).astype(float) for pick in volume_readers(image))


def volume_readers(image: Any) -> Iterator[Callable[[Array | slice], Array]]:
    """Yield for each volume a function that picks voxels from it, until the next is read."""
    proxy, path = image.dataobj, Path(image.get_filename())
    buffer = np.empty(int(np.prod(proxy.shape[:3], dtype=int)), proxy.dtype)

    def pick(voxels: Array | slice) -> Array:
        values = buffer[voxels]
        if (proxy.slope, proxy.inter) == (1, 0):
            return values
        return values.astype(float) * proxy.slope + proxy.inter

    with reading(path), igzip.open(path) if path.suffix in _ZIPPED else path.open("rb") as stream:
        stream.seek(proxy.offset)
        for index in range(int(np.prod(proxy.shape[3:]))):
            if stream.readinto(buffer.view(np.uint8).data) != buffer.nbytes:
                raise EOFError(f"it ends in volume {index + 1}")
            yield pick
        # Reading on to the end makes gzip verify its checksum.
        stream.read(1)


def read_volume(path: Path) -> tuple[Array, Grid]:
    """A 3D image, such as a mask, with NaN as 0."""
    image = open_image(path)
    if len(image.shape) < 3 or np.prod(image.shape[3:]) != 1:
        raise DataError(f"the image has the size {image.shape}", "Give a 3D image.", path)
    (values,) = volumes_of(image)
    return np.nan_to_num(values, copy=False).reshape(image.shape[:3], order="F"), Grid.of(image)


def resample(volume: Array, source: Grid, target: Grid, order: int) -> Array:
    """A volume on the numbered voxels of another grid: nearest (order 0) or linear (order 1)."""
    if not source.matches(target):
        from scipy.ndimage import affine_transform

        mapping = np.linalg.inv(source.affine) @ target.affine
        volume = affine_transform(
            volume, mapping, output_shape=target.shape, order=order, mode="grid-constant"
        )
    return volume.ravel(order="F")


def resample_map(values: Array, source: Grid, target: Grid) -> Array:
    """A map (voxels,) on another grid, by linear interpolation. NaN is no value, in both."""
    if source.matches(target):
        return values
    volume = values.reshape(source.shape, order="F")
    share = resample(1.0 * ~np.isnan(volume), source, target, 1)
    total = resample(np.nan_to_num(volume).astype(float), source, target, 1)
    return (total / np.where(share >= 0.5, share, np.nan)).astype(values.dtype)


def resample_voxels(values: Array, voxels: Array, source: Grid, target: Grid) -> Array:
    """As `resample_map`, for a map that has values at these numbered voxels alone."""
    return resample_map(source.volume(values, voxels, np.nan).ravel(order="F"), source, target)


def smooth(volume: Array, grid: Grid, fwhm: float) -> Array:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(volume, fwhm / np.sqrt(8 * np.log(2)) / grid.voxel_sizes)
