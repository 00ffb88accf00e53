"""Where 2SDQ is applied, and how that is stored. `transform/quantizers.py` has its formulas.

`serial` chooses for each code-block, as the paper does. `pclut` has none, and chooses for each subband of a component.
"""

from typing import NamedTuple

import numpy as np

from volcodec.common.arrays import Array, Shape
from volcodec.common.wire import Reader, Writer
from volcodec.entropy.integers import read_integers, write_integers
from volcodec.transform import quantizers
from volcodec.transform.quantizers import ALPHA, MAX_TWO_STEP_PLANES

UNUSED, PER_SUBBAND, PER_CODE_BLOCK = range(3)  # the values of the field two_step
MIN_CODE_BLOCK_PLANES = 4  # the paper's setting for its medical image (section IV-A)
MIN_SUBBAND_PLANES = 5  # and for its other images
MIN_SHARE_BELOW_KNEE = 0.98  # of a subband (section III-A). Asking it of each code-block would halve the saving.


class TwoStep(NamedTuple):
    """Each list has an array for each subband, of the shape (components, blocks down, blocks across)."""

    code_block: Shape | None  # None if a block is a whole subband
    planes: list[Array]  # M, where R > 0
    dismissed: list[Array]  # R

    def expand(self, number: int, values: Array) -> Array:
        """Undoes `compand` for the subband of that number."""
        planes, dismissed = (_spread(each[number], self.code_block, values) for each in (self.planes, self.dismissed))
        return quantizers.expand(values, planes, dismissed)

    def fine_steps(self) -> Array:
        """(subbands, components): the step below the knee, if blocks are whole subbands."""
        return quantizers.two_steps(np.array(self.dismissed)[..., 0, 0])[0]


LEFT_TO_ENGINE = TwoStep((), [], [])  # what a reader knows of code-blocks before it has read the engine's fields


def _spread(per_block: Array, code_block: Shape | None, band: Array) -> Array:
    """Gives each coefficient its block's number, or leaves that to broadcasting."""
    if code_block is None:
        return per_block
    down, across = (np.arange(size) // side for size, side in zip(band.shape[1:], code_block, strict=True))
    spread: Array = per_block[:, down][:, :, across]
    return spread


def _largest(sizes: Array, code_block: Shape | None) -> Array:
    if code_block is None:
        return np.asarray(sizes.max(axis=(1, 2), keepdims=True, initial=0))
    for axis in (2, 1):
        sizes = np.maximum.reduceat(sizes, np.arange(0, sizes.shape[axis], code_block[axis - 1]), axis)
    return sizes


def _dismissed(sizes: Array, planes: Array, code_block: Shape | None, max_bitplanes: int | None) -> Array:
    if max_bitplanes is not None:  # the limited-depth mode, section IV-B
        return (planes - max_bitplanes).clip(0)
    if code_block is not None:
        return (planes >= MIN_CODE_BLOCK_PLANES).astype(planes.dtype)
    is_peaked = (sizes < np.ldexp(ALPHA, planes)).mean(axis=(1, 2), keepdims=True) >= MIN_SHARE_BELOW_KNEE
    return np.asarray(is_peaked & (planes >= MIN_SUBBAND_PLANES), planes.dtype)


def compand(bands: list[Array], code_block: Shape | None, max_bitplanes: int | None) -> tuple[list[Array], TwoStep]:
    """Chooses M and R for each block of `bands`, which are in units of the step, and applies them."""
    companded, chosen = [], TwoStep(code_block, [], [])
    for number, band in enumerate(bands):
        sizes = np.abs(band)
        planes = quantizers.bitplanes_of(_largest(sizes, code_block))
        is_spared = number == 0 or not band.size  # large coefficients are not rare in LL
        dismissed = np.zeros_like(planes) if is_spared else _dismissed(sizes, planes, code_block, max_bitplanes)
        chosen.planes.append(planes := planes * (dismissed > 0))
        chosen.dismissed.append(dismissed)
        companded.append(quantizers.compand(band, *(_spread(each, code_block, band) for each in (planes, dismissed))))
    return companded, chosen


def write_two_step(head: Writer, two_step: TwoStep | None) -> None:
    """The engine stores the choice for code-blocks, because only it knows which of them are left after truncation."""
    head.uint(UNUSED if two_step is None else PER_SUBBAND if two_step.code_block is None else PER_CODE_BLOCK)
    if two_step is not None and two_step.code_block is None:
        planes, dismissed = np.ravel(two_step.planes), np.ravel(two_step.dismissed)
        write_integers(head, dismissed)
        write_integers(head, np.diff(planes[dismissed > 0], prepend=0))


def read_two_step(head: Reader, subbands: int, components: int, has_code_blocks: bool) -> TwoStep | None:
    kind = head.uint(PER_CODE_BLOCK if has_code_blocks else PER_SUBBAND)
    if kind != PER_SUBBAND:
        return None if kind == UNUSED else LEFT_TO_ENGINE
    dismissed = read_integers(head, subbands * components).clip(0, MAX_TWO_STEP_PLANES).reshape(subbands, -1, 1, 1)
    planes = np.zeros_like(dismissed)
    planes[dismissed > 0] = read_integers(head, int(np.count_nonzero(dismissed))).cumsum().clip(0, MAX_TWO_STEP_PLANES)
    return TwoStep(None, list(planes), list(dismissed))
