"""A list of small signed integers as one field, under the adaptive coder."""

import numpy as np

from volcodec.arrays import Array
from volcodec.entropy import adaptive
from volcodec.lanes import kernel
from volcodec.wire import Reader, Writer

CONTEXTS = 12  # by the bit length of the two integers before


@kernel
def _code(data: Array, decoding: bool, values: Array, models: Array) -> int:
    coder, last, second = adaptive.start(data, decoding), 0, 0
    for at in range(len(values)):
        context = 0
        while context < CONTEXTS - 1 and (last + second) >> context:
            context += 1
        value, coder = adaptive.code_integer(data, coder, models, context * adaptive.INTEGER_MODELS, int(values[at]))
        values[at], last, second = value, abs(value), last
    return adaptive.finish(data, coder)


def _run(data: Array, decoding: bool, values: Array) -> int:
    return _code(data, decoding, values, np.zeros(CONTEXTS * adaptive.INTEGER_MODELS, np.int32))


def write_integers(head: Writer, values: Array) -> None:
    """Each must be below 2**24 in magnitude. The reader must know their number; none at all take no bytes."""
    if values.size:
        flat = values.astype(np.int32).reshape(-1)
        head.blob(adaptive.run_encoder(lambda data: _run(data, False, flat), 2 * len(flat) + 8))


def read_integers(head: Reader, count: int) -> Array:
    values = np.zeros(count, np.int32)
    if count:
        _run(adaptive.decoder_buffer(head.blob()), True, values)
    return values
