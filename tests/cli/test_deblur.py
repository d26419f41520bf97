import json

import numpy as np
import pytest
from scipy import ndimage
from skimage.data import astronaut

from stiefeldl import gaussian_kernel, motion_kernel, psnr
from stiefeldl.imaging.files import read_image, write_image

SHARP = astronaut()[60:160, 170:290]
STREAK = motion_kernel(9, 30)


@pytest.fixture
def blur(tmp_path, monkeypatch, rng):
    """Write in.png, and the streak in several formats, into the working folder."""
    monkeypatch.chdir(tmp_path)
    np.save("k.npy", STREAK)
    np.savez("k.npz", streak=STREAK, other=np.eye(3))
    np.savetxt("k.csv", 5 * STREAK, delimiter=",")
    np.save("zero.npy", [[1, -1]])
    write_image("k.png", np.dstack([np.rint(255 * STREAK / STREAK.max())] * 3).astype(np.uint8))

    def write(kernel):
        noisy = rng.normal(ndimage.convolve(SHARP.astype(float), kernel[..., None]), 2)
        write_image("in.png", noisy.round().clip(0, 255).astype(np.uint8))
        return psnr(SHARP, read_image("in.png"), 255)

    return write


@pytest.mark.parametrize(
    "options",
    [
        "--kernel k.npy",
        "--kernel k.csv",
        "--kernel k.png --sigma 2",
        "--kernel k.npz --key streak",
        "--motion 9 --angle 30 -p 1",
        "--gaussian 1.5",
    ],
)
def test_every_way_to_name_the_blur(cli, blur, options):
    before = blur(gaussian_kernel(1.5) if "gaussian" in options else STREAK)
    outcome = cli("deblur", "in.png", "out.png", *options.split())
    assert (outcome.status, outcome.err) == (0, "")
    assert "Wrote out.png" in outcome.out
    assert psnr(SHARP, read_image("out.png"), 255) > before + 3


def test_json(cli, blur):
    blur(STREAK)
    report = json.loads(cli("deblur", "in.png", "out.png", "--kernel", "k.npy", "--json").out)
    assert (report["output"], report["shape"]) == ("out.png", [100, 120, 3])
    assert report["sigma"] == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("in.png out.png", "exactly one"),
        ("in.png out.png --motion 5 --gaussian 1", "exactly one"),
        ("in.png out.png --gaussian 1 --angle 5", "--angle"),
        ("in.png out.png --gaussian 0", "sigma must"),
        ("in.png out.png --gaussian 30", "larger than the image"),
        ("in.png out.png --motion 1e9", "larger than the image"),
        ("in.png out.png --motion 5 --sigma nan", "sigma must"),
        ("in.png out.png --kernel zero.npy", "sums to zero"),
        ("in.png out.png --kernel k.npz", "--key"),
        ("in.png out.png --kernel none.npy", "none.npy"),
        ("none.png out.png --motion 5", "none.png"),
        ("in.png k.png --kernel k.png", "never overwritten"),
    ],
)
def test_bad_input_gives_one_line_and_no_file(cli, blur, tmp_path, arguments, words):
    blur(STREAK)
    assert cli("deblur", *arguments.split()).refused(words)
    assert not (tmp_path / "out.png").exists()
