"""Images whose samples are not plain bytes, brought to 8 bits.

Pillow clips such samples, keeps only their high byte, or can't open the file. Files seldom say which part of
the range they use: a 12-bit camera writes 16-bit files, and floats may be metres.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from streamcc.core.extras import require
from streamcc.core.jit import Array

_BITS, _ORIENTATION, _COLOUR_MAP, _SAMPLE_FORMAT = 258, 274, 320, 339
"""TIFF tags."""
_WHITE_IS_ZERO, _PALETTE, _CMYK = 0, 3, 5
_ALPHAS = (1, 2)
"""The kinds of extra sample that are opacity."""
_ENOUGH = 1 / 4
"""A picture that spans more than this share of its type's range keeps its brightness."""
_FENCE = 4
"""A level is an outlier if it lies beyond the middle 80% of the levels by this many times their span."""


def is_deep_tiff(file: Any) -> bool:
    if file.format != "TIFF":
        return False
    tags = file.tag_v2
    dark_palette = max(tags.get(_COLOUR_MAP, [256])) < 256
    return max(tags.get(_BITS, [1])) > 8 or set(tags.get(_SAMPLE_FORMAT, [1])) != {1} or dark_palette


def deep_tiff_pages(path: Path) -> Iterator[tuple[Any, dict[int, Any]]]:
    """Each as an 8-bit image, with its tag of orientation."""
    for module in ("tifffile", "imagecodecs"):
        require(module, "embed", "this kind of TIFF")
    import tifffile

    with tifffile.TiffFile(path) as file:
        for page in file.pages:
            yield _tiff_image(page), {_ORIENTATION: int(page.tags.valueof(_ORIENTATION, 1))}


def _tiff_image(page: Any) -> Any:
    if Image.MAX_IMAGE_PIXELS and page.size > 2 * 4 * Image.MAX_IMAGE_PIXELS:  # as Pillow, for four bands
        raise ValueError(f"its {page.size:,} samples are too many")
    planes = page.asarray().reshape(page.shaped)[:, 0]  # bands may come before the rows, or after the columns
    samples = np.moveaxis(planes, 0, -1).reshape(*planes.shape[1:3], -1)
    if page.photometric == _PALETTE:
        return _image_of(page.colormap.T[samples[..., 0]])
    extras = page.extrasamples
    at = next((i - len(extras) for i, kind in enumerate(extras) if kind in _ALPHAS), None)
    colours, alpha = (samples, None) if at is None else (samples[..., :at], samples[..., at])
    if page.photometric == _CMYK and colours.shape[2] >= 4:
        return Image.frombytes("CMYK", samples.shape[1::-1], _bytes_of(colours[..., :4]).tobytes())
    return _image_of(colours[..., :3], alpha, inverted=page.photometric == _WHITE_IS_ZERO)


def deep_frame(frame: Any, path: Path) -> Any | None:
    """A 16-bit PNG or PPM as an 8-bit image; None for a frame that Pillow reads well."""
    _, _, offset, layout = frame.tile[0] if getattr(frame, "tile", None) else (None, None, 0, None)
    if frame.mode.startswith(("I", "F")):
        grey = np.asarray(frame, np.uint16 if frame.format == "PPM" and frame.mode == "I" else None)
        hidden = frame.info.get("transparency")
        return _image_of(grey[..., None], None if hidden is None else grey != hidden)
    if frame.format == "PNG" and ";16" in str(layout) and not frame.tell():
        require("imagecodecs", "embed", "a 16-bit colour PNG")
        import imagecodecs

        samples = imagecodecs.png_decode(path.read_bytes())
        return _image_of(samples) if samples.shape[2] == 3 else _image_of(samples[..., :-1], samples[..., -1])
    if frame.format == "PPM" and layout == ("RGB", 65535) and frame.tile[0][0] == "ppm":
        samples = np.fromfile(path, ">u2", 3 * frame.width * frame.height, offset=offset)
        return _image_of(samples.reshape(frame.height, frame.width, 3))
    return None


def _image_of(colours: Array, alpha: Array | None = None, inverted: bool = False) -> Any:
    """From one to three bands. A pixel without a number is transparent."""
    pixels = 255 - _bytes_of(colours) if inverted else _bytes_of(colours)
    image = Image.fromarray(np.ascontiguousarray(pixels[..., np.minimum([0, 1, 2], pixels.shape[2] - 1)]))
    opacity = ~np.isnan(colours).all(axis=2)
    if alpha is not None:
        opacity = opacity * np.nan_to_num(alpha.astype(np.float32)).clip(0)
    if alpha is not None or not opacity.all():
        image.putalpha(Image.fromarray(np.rint(opacity / (opacity.max() or 1) * 255).astype(np.uint8)))
    return image


def _bytes_of(samples: Array) -> Array:
    if samples.dtype.kind == "c":
        samples = np.abs(samples)
    black, white = _range_of(samples)
    pixels = np.empty(samples.shape, np.uint8)
    with np.errstate(over="ignore", invalid="ignore"):
        for row, values in zip(pixels, samples, strict=True):  # so that no large copy is made
            row[:] = np.nan_to_num((values.astype(np.float64) - black) / (white - black) * 256).clip(0, 255)
    return pixels


def _range_of(samples: Array) -> tuple[float, float]:
    """The values that become black and white."""
    full = float(np.iinfo(samples.dtype).max) if samples.dtype.kind in "iu" else 1.0
    levels = np.unique(samples)
    levels = levels[np.isfinite(levels)].astype(np.float64)
    if len(levels) < 2:
        return 0.0, full
    # A mark for "no data" is one level however many pixels have it, and small bright objects are many.
    if len(levels) > 3:
        trim = max(1, len(levels) // 10)
        low, high = levels[trim], levels[-1 - trim]
        levels = levels[(low - _FENCE * (high - low) <= levels) & (levels <= high + _FENCE * (high - low))]
    low, high = levels[0], levels[-1]
    fits = samples.dtype.kind != "i" and low >= 0 and high <= full and high - low > _ENOUGH * full
    return (0.0, full) if fits else (low, high)
