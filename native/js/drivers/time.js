// For benchmarks/native.py: decodes a stream into a file, and prints the best time in seconds.
import { readFileSync, writeFileSync } from "node:fs";
import { decode } from "volcodec";

const [streamPath, samplesPath, seconds] = process.argv.slice(2);
const bytes = readFileSync(streamPath);
writeFileSync(samplesPath, (await decode(bytes)).data);

const deadline = performance.now() + 1000 * seconds;
let best = Number.POSITIVE_INFINITY;
do {
  const start = performance.now();
  await decode(bytes);
  best = Math.min(best, performance.now() - start);
} while (performance.now() < deadline);
console.log(best / 1000);
