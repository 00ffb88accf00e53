// What src/core/deflate.h declares.
import CRC32 from "crc-32";
import { Z_BUF_ERROR, Z_FINISH, Z_STREAM_END, ZStream, zlibInflate, zlibInflateInit2 } from "pako";

const RAW_DEFLATE = -15;
const DAMAGED = -1;

export function crc(seed, bytes) {
  return CRC32.buf(bytes, seed);
}

/** Returns the size, which exceeds `out.length` if the result does not fit, and is negative if the data is damaged. */
export function inflate(deflated, out) {
  const stream = Object.assign(new ZStream(), { input: deflated, avail_in: deflated.length });
  zlibInflateInit2(stream, RAW_DEFLATE);
  const inflateInto = (output) =>
    zlibInflate(Object.assign(stream, { output, next_out: 0, avail_out: output.length }), Z_FINISH);
  let status = inflateInto(out);
  // One more byte tells a result that is too long from data that is cut short.
  if (status === Z_BUF_ERROR && stream.avail_out === 0) status = inflateInto(new Uint8Array(1));
  const isComplete = status === Z_STREAM_END && stream.avail_in === 0;
  return isComplete || stream.total_out > out.length ? stream.total_out : DAMAGED;
}
