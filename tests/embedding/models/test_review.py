"""The review page of a folder of images."""

import base64
import io

from PIL import Image
from sklearn.datasets import load_sample_images

import streamcc
from tests.report.pages import data_of


def test_the_page_has_thumbnails(clip, tmp_path):
    (folder := tmp_path / "photos").mkdir()
    for number, pixels in enumerate(load_sample_images().images):
        Image.fromarray(pixels).save(folder / f"{number}.jpg")
        Image.fromarray(pixels).resize((320, 213)).save(folder / f"{number}.png")
    (folder / "broken.jpg").write_text("no image")
    streamcc.dedupe(folder, model=str(clip), threshold=0.9, report=tmp_path / "r.html")
    data = data_of(tmp_path / "r.html")
    pictures = [Image.open(io.BytesIO(base64.b64decode(each))) for row in data["rows"] for each in row[7:]]
    assert [picture.size for picture in pictures] == [(128, 85)] * 4
    assert (len(data["rows"]), len(data["clusters"])) == (5, 2)
