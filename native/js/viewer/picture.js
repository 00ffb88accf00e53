// Draws a slice in grey. A window is the range of values that runs from black to white.

export function fittedWindow({ data }) {
  let [low, high] = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
  for (const value of data) {
    if (!Number.isFinite(value)) continue;
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  return low <= high ? { centre: low / 2 + high / 2, width: high - low || 1 } : { centre: 0, width: 1 };
}

export function draw(canvas, { rows, cols, data }, { centre, width }) {
  const image = new ImageData(cols, rows);
  const pixels = image.data.fill(255);
  for (let index = 0; index < data.length; index++) {
    const grey = 255 * ((data[index] - centre) / width + 0.5);
    pixels[4 * index] = pixels[4 * index + 1] = pixels[4 * index + 2] = grey;
  }
  Object.assign(canvas, { width: cols, height: rows });
  canvas.getContext("2d").putImageData(image, 0, 0);
}
