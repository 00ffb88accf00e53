"""Small signed integers as one field, under the adaptive coder: a list of them, or a table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volcodec.common.arrays import Array
from volcodec.common.wire import Reader, Writer
from volcodec.entropy import adaptive
from volcodec.lanes import item, rolled_kernel, set_item

LIST_CONTEXTS = 12  # by the bit length of the two integers before
_LIMIT = 1 << adaptive.MAX_INTEGER_BITS


class Column(NamedTuple):
    context: int  # below the number of columns; -1 chooses one by the integers before, as in a list
    low: int  # values are clamped, which keeps a damaged stream from leading anywhere unsafe
    high: int
    start: int | None  # if given, it is coded as the difference from the last value in its context: at first this
    first_key: int = 0  # in a row whose first value is lower, it is not coded and is 0


COLUMN_START = 4  # in the rows of `columns_of`


def columns_of(columns: Sequence[Column]) -> Array:
    rows = [
        (each.context, each.low, each.high, each.start is not None, each.start or 0, each.first_key) for each in columns
    ]
    return np.array(rows, np.int64)


_LIST = columns_of([Column(-1, -_LIMIT, _LIMIT, None)])


@rolled_kernel
def _code(data: Array, decoding: bool, rows: Array, columns: Array, models: Array) -> int:
    """The last item of each context's models is its last value, less the start."""
    coder, last, second = adaptive.start(data, decoding), 0, 0
    for row in range(len(rows)):
        for column in range(len(columns)):
            context, low, high, is_relative, start, first_key = columns[column]
            if first_key > max(rows[row, 0], 0):
                continue
            if context < 0:
                context = 0
                while context < LIST_CONTEXTS - 1 and (last + second) >> context:
                    context += 1
            first = context * (adaptive.INTEGER_MODELS + 1)
            base = item(models, first + adaptive.INTEGER_MODELS) * is_relative + start
            value, coder = adaptive.code_integer(data, coder, models, first, rows[row, column] - base)
            value = min(max(base + value, low), high)
            set_item(models, first + adaptive.INTEGER_MODELS, value - start)
            rows[row, column], last, second = value, abs(value), last
    return adaptive.finish(data, coder)


def _run(data: Array, decoding: bool, rows: Array, columns: Array) -> int:
    contexts = max(LIST_CONTEXTS, len(columns))
    return _code(data, decoding, rows, columns, np.zeros(contexts * (adaptive.INTEGER_MODELS + 1), np.int32))


def write_rows(head: Writer, rows: Array, columns: Array) -> None:
    """`rows` are int32. The reader must know their number; none at all take no bytes."""
    if len(rows):
        head.blob(adaptive.run_encoder(lambda data: _run(data, False, rows, columns), 2 * rows.size + 8))


def read_rows(head: Reader, count: int, columns: Array) -> Array:
    rows = np.zeros((count, len(columns)), np.int32)
    if count:
        _run(adaptive.decoder_buffer(head.blob()), True, rows, columns)
    return rows


def write_integers(head: Writer, values: Array) -> None:
    """Each must be below 2**24 in magnitude."""
    write_rows(head, values.astype(np.int32, order="C").reshape(-1, 1), _LIST)


def read_integers(head: Reader, count: int) -> Array:
    return read_rows(head, count, _LIST).reshape(-1)
