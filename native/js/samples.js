// Little-endian bytes as typed arrays, and in other orders.
import { VolcodecError } from "./errors.js";

const TYPED_ARRAYS = {
  b1: Uint8Array,
  i1: Int8Array,
  u1: Uint8Array,
  i2: Int16Array,
  u2: Uint16Array,
  i4: Int32Array,
  u4: Uint32Array,
  i8: BigInt64Array,
  u8: BigUint64Array,
  f4: Float32Array,
  f8: Float64Array,
  c8: Float32Array,
  c16: Float64Array,
  m8: BigInt64Array,
  M8: BigInt64Array,
};

/** NumPy's name without byte order or unit of time, such as "u2". */
export const typeCode = (dtype) => dtype.slice(1).replace(/\[.*/, "");

export const product = (sides) => sides.reduce((all, side) => all * side, 1);

function halfToNumber(bits) {
  const sign = bits & 0x8000 ? -1 : 1;
  const exponent = (bits >> 10) & 31;
  const fraction = bits & 1023;
  if (exponent === 31) return fraction ? Number.NaN : sign * Number.POSITIVE_INFINITY;
  return sign * (exponent ? 1024 + fraction : 2 * fraction) * 2 ** (exponent - 25);
}

export function asTypedArray(bytes, dtype) {
  const code = typeCode(dtype);
  if (code === "f2") return Float32Array.from(new Uint16Array(bytes.buffer), halfToNumber);
  if (!(code in TYPED_ARRAYS)) throw new VolcodecError("unsupported", `no typed array holds ${dtype}; use readBytes`);
  return new TYPED_ARRAYS[code](bytes.buffer);
}

export function swapBytesInPlace(bytes, numberBytes) {
  for (let start = 0; start < bytes.length; start += numberBytes) {
    for (let low = start, high = start + numberBytes - 1; low < high; low++, high--) {
      const byte = bytes[low];
      bytes[low] = bytes[high];
      bytes[high] = byte;
    }
  }
}

export function toFortranOrder(bytes, shape, itemBytes) {
  const reordered = new Uint8Array(bytes.length);
  let from = 0;
  const copy = (axis, to, stride) => {
    if (axis === shape.length) {
      for (let byte = 0; byte < itemBytes; byte++) reordered[to + byte] = bytes[from++];
    } else {
      for (let index = 0; index < shape[axis]; index++) copy(axis + 1, to + index * stride, stride * shape[axis]);
    }
  };
  copy(0, 0, itemBytes);
  return reordered;
}
