import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from PIL import Image

import fraclap_mpi as fl
from fraclap_mpi.reading.datafiles import mask_bounds, read_mask

MASK = np.array([[0, 1, 1, 1], [1, 1, 1, 0], [1, 1, 0, 0]])
POINTS = [((i + 1) / 4, (j + 1) / 4, MASK[i, j]) for j in range(4) for i in range(3)]
PICTURE = MASK.T[::-1]


def lines(rows, separator=","):
    return "\n".join(separator.join(map(str, row)) for row in rows)


MATRICES = {
    "bare": lines(MASK),
    "packed": lines(MASK, ""),
    "packed under a comment": "# my mask\n" + lines(MASK, "") + "\n\n",
    "index": lines([i, *row] for i, row in enumerate(MASK)),
    "index from 1": lines(([i + 1, *row] for i, row in enumerate(MASK)), " "),
    "index beside truth": lines([i, *row] for i, row in enumerate(MASK == 1)),
    "header": "0,1,2,3\n" + lines(255 * MASK),
    "both": ",0,1,2,3\n" + lines([i, *row] for i, row in enumerate(1.0 * MASK)),
}
LISTS = {
    "headed": "x,y,inside\n" + lines(POINTS),
    "bare": lines(POINTS, " "),
    "reordered": "# mask, y (m), x (m)\n" + lines((point[::-1] for point in POINTS), " "),
    "only the inside": "x,y\n" + lines(point[:2] for point in POINTS if point[2]),
    "labels": ",0.25,0.5,0.75,1.0\n" + lines([(i + 1) / 4, *row] for i, row in enumerate(MASK)),
}


@pytest.mark.parametrize("form", MATRICES)
def test_matrices(form):
    Path("m.txt").write_text(MATRICES[form])
    np.testing.assert_array_equal(read_mask(Path("m.txt")) != 0, MASK)
    assert mask_bounds(Path("m.txt")) is None


@pytest.mark.parametrize("form", LISTS)
def test_lists_of_points_have_bounds(form):
    Path("m.txt").write_text(LISTS[form])
    np.testing.assert_array_equal(read_mask(Path("m.txt")), MASK)
    np.testing.assert_array_equal(mask_bounds(Path("m.txt")), [(0, 1), (0, 1.25)])


@pytest.mark.parametrize("text", ["0\n1\n1\n0\n", "0 1 1 0", "0110", "x,m\n1,0\n2,1\n3,1\n4,0", "0,0\n1,1\n2,1\n3,0"])
def test_one_dimension(text):
    Path("m.txt").write_text(text)
    np.testing.assert_array_equal(read_mask(Path("m.txt")), [0, 1, 1, 0])


@pytest.mark.parametrize("only_inside", [False, True])
def test_coordinates_place_a_mask_within_other_bounds(cli, only_inside):
    x, y = np.meshgrid(np.linspace(0, 1, 17), np.linspace(0, 1, 17), indexing="ij")
    inside = (x - 0.4) ** 2 + (y - 0.6) ** 2 < 0.1
    rows = np.transpose([x.ravel(), y.ravel(), inside.ravel()])
    np.savetxt("m.txt", rows[inside.ravel()] if only_inside else rows, header="x y inside")
    np.save("m.npy", inside[1:-1, 1:-1])
    cli("--mask m.txt --bounds 0,1 --rhs x --output placed.npy")
    cli("--mask m.npy --bounds 0,1 --rhs x --output expected.npy")
    np.testing.assert_array_equal(np.load("placed.npy"), np.load("expected.npy"))


def test_coordinates_that_count_pixels_are_stretched_over_the_bounds():
    Path("m.txt").write_text("x,y,inside\n" + lines((i, j, value) for (i, j), value in np.ndenumerate(MASK)))
    points = np.transpose([point[:2] for point in POINTS])
    assert fl.Mask("m.txt", [(0, 1), (0, 1.25)]).contains(points).tolist() == [point[2] for point in POINTS]


def test_a_narrow_mask_is_no_list_of_points():
    narrow = np.array([[0, 0, 1], [0, 1, 1], [1, 0, 1], [1, 1, 0]])
    Path("m.txt").write_text(lines(narrow))
    np.testing.assert_array_equal(read_mask(Path("m.txt")), narrow)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("x,y,wet\n0,0,yes\n0,1,no\n1,0,yes\n1,1,no", "'yes' is not a number"),
        ("0111\n110\n1100", "line 2 has 3 digits"),
        (lines(POINTS[1:]), "look like a list of points"),
        (lines(point[:2] for point in POINTS), "look like a list of points"),
        ("x,y,m\n0,0,1\n1,0,1\n2.5,0,1\n0,1,1", "not evenly spaced"),
        ("\n\n".join([lines(MASK)] * 3), "order of a 3D array"),
    ],
    ids=range(6),
)
def test_doubtful_masks_name_the_cause(text, reason):
    Path("m.txt").write_text(text)
    with pytest.raises(fl.InputError, match=reason):
        read_mask(Path("m.txt"))


def test_binary_files():
    np.save("m.npy", MASK)
    np.savez("m.npz", mask=MASK == 1, f=np.ones((3, 4)))
    scipy.io.savemat("m.mat", {"m": MASK == 1})
    for name in ("m.npy", "m.npz", "m.mat"):
        np.testing.assert_array_equal(read_mask(Path(name)), MASK)
    assert not read_mask(Path("m.npy")).flags.writeable  # mapped, not copied


@pytest.mark.parametrize(
    ("black", "white", "dtype"), [(0, 1, "u1"), (10, 90, "u1"), (0, 1, "u2"), (0, 4095, "u2"), (0, 0.2, "f4")]
)
def test_images_that_use_part_of_their_range(black, white, dtype):
    Image.fromarray(np.where(PICTURE, black, white).astype(dtype)).save("m.tif")
    np.testing.assert_array_equal(read_mask(Path("m.tif")), MASK)


def test_noisy_images():
    noise = np.random.default_rng(0).integers(0, 50, PICTURE.shape)
    Image.fromarray((np.where(PICTURE, 300, 3800) + noise).astype("u2")).save("12.tif")
    np.testing.assert_array_equal(read_mask(Path("12.tif")), MASK)
    Image.fromarray(noise.astype("u1")).save("dim.png")
    with pytest.raises(fl.InputError, match="all dark"):
        read_mask(Path("dim.png"))


@pytest.mark.parametrize("white", [np.uint8(1), np.uint8(255), np.uint16(4095)])
def test_the_pages_of_a_tiff_are_planes_of_z(white):
    solid = np.dstack([MASK, np.ones_like(MASK), np.zeros_like(MASK), 1 - MASK, MASK[::-1]])
    first, *rest = [Image.fromarray((plane[:, ::-1].T == 0) * white) for plane in np.moveaxis(solid, 2, 0)]
    first.save("m.tif", save_all=True, append_images=rest)
    np.testing.assert_array_equal(read_mask(Path("m.tif")), solid)
    first.save("m.tif", save_all=True, append_images=[first.crop((0, 0, 2, 2))])
    with pytest.raises(fl.InputError, match="differ in size"):
        read_mask(Path("m.tif"))


STORED_AS = {
    1: PICTURE,
    2: PICTURE[:, ::-1],
    3: PICTURE[::-1, ::-1],
    4: PICTURE[::-1],
    5: PICTURE.T,
    6: PICTURE.T[::-1],
    7: PICTURE.T[::-1, ::-1],
    8: PICTURE.T[:, ::-1],
}
"""By the orientation's tag. With 6, say, the first row is the picture's right side, from the top down."""


@pytest.mark.parametrize("orientation", STORED_AS)
def test_an_image_is_turned_once_as_its_tag_says(orientation):
    image = Image.fromarray(np.where(STORED_AS[orientation], 0, 255).astype("u1"))
    exif = Image.Exif()
    exif[274] = orientation
    image.save("m.png", exif=exif)
    image.save("raw.tif", tiffinfo={274: orientation})
    image.save("packed.tif", tiffinfo={274: orientation}, compression="tiff_lzw")
    for name in ("m.png", "raw.tif", "packed.tif"):
        np.testing.assert_array_equal(read_mask(Path(name)), MASK, name)
    image.save("pages.tif", tiffinfo={274: orientation}, save_all=True, append_images=[image, image])
    np.testing.assert_array_equal(read_mask(Path("pages.tif")), np.dstack([MASK] * 3))


@pytest.mark.parametrize(("black", "dtype"), [(255, "u1"), (65535, "<u2"), (4095, "<u2"), (65535, ">u2"), (1, "<f4")])
def test_a_tiff_in_which_white_is_zero(black, dtype):
    Image.fromarray((PICTURE * black).astype(dtype)).save("m.tif")
    data = Path("m.tif").read_bytes()
    entry = ">HHIH" if data.startswith(b"MM") else "<HHIH"
    black_is_zero = struct.pack(entry, 262, 3, 1, 1)
    assert data.count(black_is_zero) == 1
    Path("m.tif").write_bytes(data.replace(black_is_zero, struct.pack(entry, 262, 3, 1, 0)))
    np.testing.assert_array_equal(read_mask(Path("m.tif")), MASK)
