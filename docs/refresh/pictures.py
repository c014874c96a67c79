"""Pictures that are small enough to keep in git."""

import io

from PIL import Image


def shrink(png):
    """The same PNG in 128 colours, which is about a third of the bytes."""
    small = io.BytesIO()
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(small, "png", optimize=True)
    return small.getvalue()
