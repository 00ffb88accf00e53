"""docs/format.md, "Fields"."""

import io
import zlib

import numpy as np


class Fields(io.BytesIO):
    def uint(self):
        value = shift = 0
        while True:
            (byte,) = self.read(1)
            value |= (byte & 127) << shift
            shift += 7
            if byte < 128:
                return value

    def uints(self, count):
        return [self.uint() for _ in range(count)]

    def sint(self):
        value = self.uint()
        return -(value + 1) // 2 if value % 2 else value // 2

    def blob(self):
        return self.read(self.uint())

    def text(self):
        return self.blob().decode()

    def deflated(self):
        return zlib.decompress(self.blob(), -15)

    def array(self, count, dtype):
        dtype = np.dtype(dtype)
        return np.frombuffer(self.read(count * dtype.itemsize), dtype.newbyteorder("<")).astype(dtype)

    def packed(self, count, dtype):
        planes = np.frombuffer(self.deflated(), np.uint8).reshape(np.dtype(dtype).itemsize, count)
        return Fields(planes.T.tobytes()).array(count, dtype)


def float_bits(value):
    return int(np.float32(value).view(np.int32))


def float_of(bits):
    return np.int32(bits).view(np.float32)


def wrapped(value, bits):
    return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


def clamp(value, low, high):
    return min(max(value, low), high)
