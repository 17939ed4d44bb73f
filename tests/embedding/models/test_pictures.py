"""However a picture is stored, the model must see that picture."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image
from sklearn.datasets import load_sample_image

from streamcc.embedding.pictures import read_picture

COLOUR = load_sample_image("china.jpg")[::6, ::6].copy()
COLOUR[0, 0], COLOUR[0, 1] = 0, 255
GREY = np.asarray(Image.fromarray(COLOUR).convert("L"))
RANGES = [
    ("u2", 0, 255),
    ("u2", 0, 4095),
    ("u2", 0, 65535),
    ("u2", 40000, 40510),
    ("u4", 0, 1000),
    ("u4", 0, 2**32 - 1),
    ("i1", -128, 127),
    ("i2", -1024, 3071),
    ("i2", 0, 32767),
    ("i4", -(2**31), 2**31 - 1),
    ("f2", 0, 1),
    ("f4", 0, 1),
    ("f4", 0, 255),
    ("f4", 1e-9, 2e-9),
    ("f8", -400, 8848),
]


def spread(pixels, dtype, low, high):
    values = low + pixels / 255 * (high - low)
    return (values if dtype[0] == "f" else np.rint(values)).astype(dtype)


def error(path, expected, where=...):
    seen = np.asarray(read_picture(path)).astype(int)
    return np.abs(seen - np.atleast_3d(expected))[where].max()


@pytest.mark.parametrize("pixels", [GREY, COLOUR], ids=["grey", "colour"])
@pytest.mark.parametrize("stored", RANGES, ids=str)
@pytest.mark.parametrize("layout", [{}, {"byteorder": ">", "compression": "lzw", "tile": (32, 32)}], ids=str)
def test_tiffs_of_any_type_and_range(tmp_path, pixels, stored, layout):
    photometric = "rgb" if pixels.ndim == 3 else "minisblack"
    tifffile.imwrite(tmp_path / "p.tif", spread(pixels, *stored), photometric=photometric, **layout)
    assert error(tmp_path / "p.tif", pixels) <= 1


@pytest.mark.parametrize(
    ("samples", "options", "expected"),
    [
        (spread(GREY, "u2", 0, 4095), {"bitspersample": 12}, GREY),
        (spread(GREY, "u2", 4095, 0), {"photometric": "miniswhite"}, GREY),
        (spread(COLOUR, "u2", 0, 4095).transpose(2, 0, 1), {"photometric": "rgb", "planarconfig": 2}, COLOUR),
        (spread(np.dstack([COLOUR, COLOUR]), "u2", 0, 9999), {"photometric": 1, "planarconfig": 1}, COLOUR),
        (spread(np.dstack([255 - COLOUR, 0 * GREY]), "u2", 0, 4095), {"photometric": "separated"}, COLOUR),
        (spread(np.dstack([COLOUR, GREY | 255]), "u2", 0, 4095), {"photometric": "rgb"}, COLOUR),
        (spread(np.rot90(GREY), "f4", 0, 9), {"extratags": [(274, "H", 1, 6)]}, GREY),
        (np.rot90(GREY), {"extratags": [(274, "H", 1, 6)]}, GREY),
        (GREY, {"colormap": np.tile(np.arange(256, dtype="u2"), (3, 1))}, GREY),
        (np.stack([0 * GREY, GREY]), {}, GREY),
        (spread(np.stack([0 * GREY, GREY]), "u2", 0, 4095), {}, GREY),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else value.dtype.name,
)
def test_layouts_of_tiffs(tmp_path, samples, options, expected):
    tifffile.imwrite(tmp_path / "p.tif", samples, **options)
    assert error(tmp_path / "p.tif", expected) <= 1


@pytest.mark.parametrize(
    ("dtype", "mark"), [("f4", np.nan), ("f4", np.inf), ("f4", -3.4e38), ("i2", -9999), ("u2", 65535)]
)
@pytest.mark.parametrize("area", [np.s_[5, 5], np.s_[30:]], ids=["a pixel", "half"])
def test_missing_values_and_outliers_leave_the_rest_visible(tmp_path, dtype, mark, area):
    samples, rest = spread(GREY, dtype, 100, 610), np.ones(GREY.shape, bool)
    samples[area], rest[area] = mark, False
    tifffile.imwrite(tmp_path / "p.tif", samples)
    assert error(tmp_path / "p.tif", GREY, rest) <= 1


@pytest.mark.parametrize("white", [4095, 65535])
@pytest.mark.parametrize("pixels", [GREY, COLOUR], ids=["grey", "colour"])
@pytest.mark.parametrize("form", ["png", "png with alpha", "ppm"])
def test_other_files_of_16_bits(tmp_path, pixels, white, form):
    samples = spread(np.dstack([pixels, GREY | 255]) if "alpha" in form else pixels, "u2", 0, white)
    header = b"P%d %d %d 65535\n" % (3 + pixels.ndim, *GREY.shape[::-1])
    data = header + samples.astype(">u2").tobytes() if form == "ppm" else imagecodecs.png_encode(samples)
    (tmp_path / "p").write_bytes(data)
    assert error(tmp_path / "p", pixels) <= 1


def test_a_picture_that_fills_its_16_bits_keeps_its_brightness(tmp_path):
    Image.fromarray(samples := spread(GREY, "u2", 20000, 50000)).save(tmp_path / "p.png")
    assert error(tmp_path / "p.png", samples >> 8) == 0


@pytest.mark.parametrize(
    ("mode", "suffix"),
    [("CMYK", "jpg"), ("CMYK", "tif"), ("LAB", "tif"), ("P", "gif"), ("P", "png"), ("RGBA", "webp")],
)
def test_colour_spaces_and_palettes(tmp_path, mode, suffix):
    image = Image.fromarray(COLOUR)
    options = {} if suffix == "tif" else {"quality": 100}
    (image.quantize() if mode == "P" else image.convert(mode)).save(tmp_path / f"p.{suffix}", **options)
    assert np.abs(np.asarray(read_picture(tmp_path / f"p.{suffix}")) - COLOUR.astype(int)).mean() < 5


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp"])
def test_pictures_are_turned_upright(tmp_path, suffix):
    (exif := Image.Exif())[274] = 6
    stored = spread(GREY, "u2", 0, 4095) if suffix == "png" else GREY
    Image.fromarray(np.rot90(stored)).save(tmp_path / f"p.{suffix}", exif=exif, quality=100)
    assert error(tmp_path / f"p.{suffix}", GREY) < 10


@pytest.mark.parametrize(("ink", "background"), [(0, 255), (128, 255), (255, 0)])
@pytest.mark.parametrize("mode", ["RGBA", "LA", "P"])
def test_a_shape_of_any_shade_stands_out_from_what_is_transparent(tmp_path, mode, ink, background):
    shape = GREY > 128
    image = Image.fromarray(np.dstack([np.full_like(COLOUR, ink), shape * np.uint8(255)]))
    (image.quantize() if mode == "P" else image.convert(mode)).save(tmp_path / "p.png")
    assert error(tmp_path / "p.png", np.where(shape, ink, background)) == 0


def test_an_unused_alpha_channel_hides_nothing(tmp_path):
    Image.fromarray(np.dstack([COLOUR, 0 * GREY])).save(tmp_path / "p.png")
    assert error(tmp_path / "p.png", COLOUR) == 0


@pytest.mark.parametrize(("off", "on"), [(0, 1), (np.nan, 1), (-5, 1e30)])
def test_a_mask_shows_its_shape(tmp_path, off, on):
    tifffile.imwrite(tmp_path / "p.tif", np.where(GREY > 128, on, off).astype("f4"))
    assert error(tmp_path / "p.tif", 255 * (GREY > 128)) == 0
