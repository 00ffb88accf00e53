// A source is { shape, dtype, notes, sliceCount, slice(index), close() }, and a slice is { rows, cols, data }.
import * as zarr from "zarrita";
import { open, registerZarrCodec } from "../index.js";
import { product } from "../samples.js";

// Slices are coded in groups, so their neighbours come almost for free.
const SLAB_SLICES = 32;
const MAX_SLAB_SAMPLES = 2 ** 25;

registerZarrCodec(zarr.registry);

/** `readSlab(first, count)` gives { data, stride } for a range along `axis`. Further outer axes stay at index 0. */
function slicing({ shape, dtype }, axis, slabSlices, readSlab) {
  if (shape.length < 2 || !product(shape) || /^.c/.test(dtype)) {
    throw new Error(`the viewer shows pictures of real numbers, and this is [${shape}] ${dtype}`);
  }
  const isStack = shape.length > 2;
  const [rowAxis, colAxis] = [...shape.keys()].filter((each) => !isStack || each !== axis).slice(-2);
  const [rows, cols] = [shape[rowAxis], shape[colAxis]];
  const depth = isStack ? Math.max(1, Math.min(slabSlices, Math.floor(MAX_SLAB_SAMPLES / rows / cols))) : shape[axis];
  let kept;

  async function slice(index) {
    const first = index - (index % depth);
    const slab =
      kept?.first === first ? kept : { first, ...(await readSlab(first, Math.min(depth, shape[axis] - first))) };
    kept = slab;
    const samples = slab.data instanceof zarr.BoolArray ? new Uint8Array(slab.data.buffer) : slab.data;
    const start = (index - first) * slab.stride[axis];
    const data = new Float64Array(rows * cols);
    for (let row = 0; row < rows; row++) {
      for (let col = 0; col < cols; col++) {
        data[row * cols + col] = Number(samples[start + row * slab.stride[rowAxis] + col * slab.stride[colAxis]]);
      }
    }
    return { rows, cols, data };
  }
  return { shape, dtype, sliceCount: isStack ? shape[axis] : 1, slice };
}

export async function openStream(bytes) {
  const stream = await open(bytes);
  const readSlab = (first, count) => {
    const { data, shape } = stream.readSlices(first, count);
    return { data, stride: shape.map((_, axis) => product(shape.slice(axis + 1))) };
  };
  try {
    const notes = `Settings: ${stream.settingsJson}\nAttributes: ${stream.attributesJson}`;
    return { ...slicing(stream, stream.sliceAxis, SLAB_SLICES, readSlab), notes, close: () => stream.close() };
  } catch (error) {
    stream.close();
    throw error;
  }
}

async function openZarr(url) {
  const array = await zarr.open(new zarr.FetchStore(url), { kind: "array" });
  const axis = Math.max(0, array.shape.length - 3);
  const range = (each, first, count) => (each < axis ? zarr.slice(0, 1) : zarr.slice(first, first + count));
  const readSlab = (first, count) =>
    zarr.get(
      array,
      array.shape.map((_, each) => (each > axis ? null : range(each, first, count))),
    );
  const notes = `Attributes: ${JSON.stringify(array.attrs)}`;
  return { ...slicing(array, axis, array.chunks[axis], readSlab), notes, close() {} };
}

export async function openUrl(url) {
  if (!url.pathname.endsWith(".vol")) return openZarr(url);
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url} gave status ${response.status}`);
  return openStream(await response.arrayBuffer());
}
