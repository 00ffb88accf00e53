"""Takes padding, fill values and other special samples out of the coder's way."""

import numpy as np

from volcodec.arrays import Array, work_array
from volcodec.entropy.bilevel import decode_bilevel, encode_bilevel
from volcodec.samples.census import census_of
from volcodec.samples.steps import Frame, Inner, Samples, Tag, bits_of, without
from volcodec.wire import Reader, Writer

MIN_PADDING_SHARE = 0.01
MIN_FLATNESS = 0.85  # the share of a padding value's samples that follow two more of it
MIN_OUTLIER_GAP = 16  # in mean steps between the other values


def find_padding(samples: Samples, skip_clipped: bool) -> Array | None:
    """Where the samples hold a value that fills whole areas, or lies far from all others.

    With `skip_clipped`, an area at a limit that other samples come close to is left to the coder.
    """
    census, is_float = census_of(samples), samples.values.dtype.kind == "f"
    if census.values < 3 or census.samples < 64:
        return None
    ends = census.lowest.position, census.highest.position
    for found in (census.lowest, census.commonest, census.highest):
        if found.samples < max(4, MIN_PADDING_SHARE * census.samples):
            continue
        is_lone_spike = is_float and census.values > census.samples // 4
        is_clipped = skip_clipped and not is_float and found.position in ends
        fills_areas = found.flat_samples >= MIN_FLATNESS * found.samples and not is_clipped
        if fills_areas or is_lone_spike or (census.values >= 16 and found.gap > MIN_OUTLIER_GAP):
            bits, mask = bits_of(samples.values), work_array(samples.values.shape, bool)
            np.equal(bits, bits.reshape(-1)[found.position], out=mask)
            return mask if samples.valid is None else np.logical_and(mask, samples.valid, out=mask)
    return None


def write_masked(head: Writer, samples: Samples, mask: Array, uniform: bool = False) -> Samples:
    """Store the samples under `mask` exactly. `uniform` promises that they are all the same."""
    head.uint(Tag.MASKED)
    head.blob(encode_bilevel(mask))
    bits = bits_of(samples.values)
    held = bits.reshape(-1)[[mask.argmax()]] if uniform else bits[mask]
    uniform = uniform or bool((held == held[0]).all())
    head.uint(uniform)
    if uniform:
        head.array(held[:1])
    else:
        head.packed(held)
    return Samples(samples.values, without(samples.valid, mask))


def write_padding(head: Writer, samples: Samples, mask: Array, may_repeat: bool) -> Samples:
    """The samples under `mask` all have one value. A scanner pads the same pixels of every slice."""
    if not (may_repeat and len(mask) > 1 and all(np.array_equal(each, mask[0]) for each in mask[1:])):
        return write_masked(head, samples, mask, uniform=True)
    head.uint(Tag.PADDED)
    head.blob(encode_bilevel(mask[:1]))
    head.array(samples.values.reshape(-1)[[mask.argmax()]])
    return Samples(samples.values, without(samples.valid, np.broadcast_to(mask[0], mask.shape)))


def read_padded(head: Reader, frame: Frame, inner: Inner) -> Array:
    mask = np.broadcast_to(decode_bilevel(head.blob(), (1, *frame.shape[1:])), frame.shape)
    (padding,) = head.array(1, f"u{frame.dtype.itemsize}")
    values = inner(frame._replace(valid=without(frame.valid, mask)))
    kept, filled = mask[0].astype(padding.dtype) - padding.dtype.type(1), mask[0] * padding
    for each in bits_of(values):  # several times as fast as a masked copy
        each &= kept
        each |= filled
    return values


def write_if_any(head: Writer, samples: Samples, mask: Array) -> Samples:
    if samples.valid is not None:
        mask &= samples.valid
    return write_masked(head, samples, mask) if mask.any() else samples


def read_masked(head: Reader, frame: Frame, inner: Inner) -> Array:
    mask = decode_bilevel(head.blob(), frame.shape)
    unsigned = f"u{frame.dtype.itemsize}"
    uniform = head.uint(1)
    held = head.array(1, unsigned) if uniform else head.packed(int(np.count_nonzero(mask)), unsigned)
    values = inner(frame._replace(valid=without(frame.valid, mask)))
    if uniform:
        np.copyto(bits_of(values), held[0], where=mask)
    else:
        bits_of(values)[mask] = held
    return values


def write_detours(head: Writer, detours: Array) -> None:
    """Keep a lossy result from being special. `detours` are from `Safeguards.detours`."""
    for detour in detours:
        head.uint(Tag.DETOUR)
        head.array(detour)


def take_detours(values: Array, detours: Array) -> Array:
    """Changes `values` in place."""
    for special, ordinary in detours:
        values[values == special] = ordinary
    return values


def read_detour(head: Reader, frame: Frame, inner: Inner) -> Array:
    detours = head.array(2, frame.dtype).reshape(1, 2)
    return take_detours(inner(frame), detours)


def write_region(head: Writer, roi: Array) -> tuple[Array, Array]:
    """Returns the valid samples of the two stacks that must follow: inside the region, and outside."""
    head.uint(Tag.REGION)
    head.blob(encode_bilevel(roi))
    return roi, ~roi


def read_region(head: Reader, frame: Frame, inner: Inner) -> Array:
    roi = decode_bilevel(head.blob(), frame.shape)
    inside = inner(frame._replace(valid=without(frame.valid, ~roi)))
    return np.where(roi, inside, inner(frame._replace(valid=without(frame.valid, roi))))
