"""An image file as the upright 8-bit RGB picture that a model takes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from PIL import ExifTags, Image, ImageOps, ImageSequence, ImageStat, UnidentifiedImageError

from streamcc.embedding.depth import deep_frame, deep_tiff_pages, is_deep_tiff

_DECODERS = ("JPEG", "PNG", "GIF", "WEBP", "BMP", "TIFF", "PPM", "AVIF")
"""Pillow's others include some that start external programs."""
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MORE_CONTRAST = 10
"""How many times clearer a picture must be on black than on white, to be put on black."""


def read_picture(path: Path) -> Any:
    """Of several pages or frames, the first that is not blank."""
    first = None
    for frame in _frames(path):
        picture = _opaque(ImageOps.exif_transpose(frame))
        if any(low != high for low, high in picture.getextrema()):
            return picture
        first = first or picture
    if first is None:
        raise ValueError("it has no pages")
    return first


def _frames(path: Path) -> Iterator[Any]:
    Image.init()
    # Given a name, Pillow maps the file into memory, which scrambles a grey TIFF that lies on its side.
    with path.open("rb") as stream:
        try:
            file = Image.open(stream, formats=[each for each in _DECODERS if each in Image.OPEN])
        except UnidentifiedImageError:
            stream.seek(0)
            if stream.read(4) not in _TIFF_STARTS:
                raise ValueError("cannot identify image") from None
        else:
            if not is_deep_tiff(file):
                for frame in ImageSequence.Iterator(file):
                    deep = deep_frame(frame, path)
                    yield frame if deep is None else _turned(deep, frame.getexif())
                return
    for page, tags in deep_tiff_pages(path):
        yield _turned(page, tags)


def _turned(image: Any, tags: Any) -> Any:
    image.getexif()[ExifTags.Base.Orientation] = tags.get(ExifTags.Base.Orientation, 1)
    return image


def _opaque(image: Any) -> Any:
    """Transparent parts become white, unless the rest would vanish in them, as a white logo would."""
    if not image.has_transparency_data:
        return image.convert("RGB")
    image = (image.convert("LA") if image.mode == "La" else image).convert("RGBA")
    if image.getextrema()[3][1] == 0:  # some programs leave an unused channel at zero
        return image.convert("RGB")
    on_white, on_black = (
        Image.alpha_composite(Image.new("RGBA", image.size, colour), image).convert("RGB")
        for colour in ("white", "black")
    )
    vanishes = _MORE_CONTRAST * max(ImageStat.Stat(on_white).stddev) < max(ImageStat.Stat(on_black).stddev)
    return on_black if vanishes else on_white
