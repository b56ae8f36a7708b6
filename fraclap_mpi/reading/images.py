"""Images as masks. The dark pixels are inside, y points up, and the pages of a TIFF are planes of z."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array

_SUBFILE_TYPE = 254
"""The TIFF tag whose lowest bit marks a page as a preview of another."""
_PHOTOMETRIC = 262
_WHITE_IS_ZERO = 0
_BLACK_IS_ZERO = 1
"""The TIFF tag that says what the numbers mean, and its values if they measure darkness, and light."""
BYTE_WHITE: float = 255
WHITES = (1, BYTE_WHITE, 65535, np.inf)
"""The levels of white in floating point, in 8 and 16 bits, and beyond."""


def dark_pixels(path: Path) -> Array:
    """Indexed [ix, iy] or [ix, iy, iz]."""
    from PIL import Image, UnidentifiedImageError

    _admit_deep_negatives()
    try:
        # Given a name, Pillow maps an uncompressed TIFF, and some versions then garble one that is turned.
        with path.open("rb") as file, Image.open(file) as image:
            deep = image.mode.startswith(("I", "F"))
            # Pillow inverts such an image itself, but only up to 8 bits.
            negative = deep and image.format == "TIFF" and image.tag_v2.get(_PHOTOMETRIC) == _WHITE_IS_ZERO
            pages = _pages(image)
    except UnidentifiedImageError:
        raise ValueError("it is damaged, or not an image of a kind that Pillow reads") from None
    except (Image.DecompressionBombError, SyntaxError, TypeError) as error:
        raise ValueError(str(error)) from None
    if len({page.shape for page in pages}) > 1:
        raise ValueError("its pages differ in size, so they are not the planes of one 3D mask")
    dark = _dark(np.stack(pages), deep)[:, ::-1].T
    if negative:
        dark = ~dark
    return dark if len(pages) > 1 else dark[..., 0]


def _admit_deep_negatives() -> None:
    """Let Pillow open every deep grey TIFF in which white is zero, as it does the opposite kind. ImageJ writes them."""
    from PIL.TiffImagePlugin import OPEN_INFO

    for (byte_order, photometric, *layout), modes in list(OPEN_INFO.items()):
        if photometric == _BLACK_IS_ZERO and modes[0].startswith("I"):
            OPEN_INFO.setdefault((byte_order, _WHITE_IS_ZERO, *layout), modes)


def _pages(image: Any) -> list[Array]:
    count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)  # a camera's JPEG, with its previews
    if count == 1:
        return [_grey(image)]
    if image.format != "TIFF":
        raise ValueError(f"it is an animation of {count} frames; save one of them, or a 3D mask as a multi-page TIFF")
    pages = []
    for page in range(count):
        image.seek(page)
        if page == 0 or not image.tag_v2.get(_SUBFILE_TYPE, 0) & 1:
            pages.append(_grey(image))
    return pages


def _grey(image: Any) -> Array:
    from PIL import Image, ImageOps

    if image.format == "TIFF":
        image.load()  # which turns it upright
    else:
        image = ImageOps.exif_transpose(image) or image
    if image.mode.startswith(("I", "F")):  # 16-bit and floating grey, which `convert` would clip
        return np.array(image)
    paper = Image.new("RGBA", image.size, "white")  # what is transparent is outside
    return np.asarray(Image.alpha_composite(paper, image.convert("RGBA")).convert("L"))


def _dark(grey: Array, deep: bool) -> Array:
    """The pixels below half of white. Where that is every pixel, the image uses only part of its range."""
    darkest = grey.min()
    lightest = grey.max()
    if not np.isfinite([darkest, lightest]).all():
        raise ValueError("some of its pixels are not finite")
    white = BYTE_WHITE
    if deep:
        white = next(level for level in WHITES if lightest <= level)
    if lightest >= white / 2 or darkest == lightest:
        return np.asarray(grey < white / 2)
    if ((grey == darkest) | (grey == lightest)).all():
        return np.asarray(grey == darkest)
    if lightest > BYTE_WHITE and grey.dtype.kind != "f":  # 10, 12 or 14 bits, stored in 16
        return np.asarray(grey < 2 ** (int(lightest).bit_length() - 1))
    raise ValueError(
        f"its pixels are all dark, with several levels from {darkest:g} to {lightest:g}, so its inside is ambiguous; "
        "save it with the inside black and the outside white"
    )
