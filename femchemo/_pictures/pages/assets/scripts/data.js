// The arrays that binary.py writes, and the scales on which their values lie.
const STEPS = 4094; // of a scale; the next number marks a missing value
const WORDS = { 1: Uint8Array, 2: Uint16Array, 4: Uint32Array };

class Arrays {
  static async inflate(text) {
    const letters = atob(text), packed = new Uint8Array(letters.length);
    for (let n = 0; n < packed.length; n++) packed[n] = letters.charCodeAt(n);
    const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
    return new Arrays(new Uint8Array(await new Response(stream).arrayBuffer()));
  }

  constructor(bytes) {
    Object.assign(this, { bytes, decoded: new Map() });
  }

  get(place) {
    if (!this.decoded.has(place)) this.decoded.set(place, this.decode(place));
    return this.decoded.get(place);
  }

  // Undoes the byte shuffle, and then the differences between rows.
  decode([kind, start, length, columns]) {
    const { bytes } = this, size = Number(kind[1]), words = new WORDS[size](length);
    for (let byte = 0; byte < size; byte++) {
      for (let n = 0; n < length; n++) words[n] |= bytes[start + byte * length + n] << (8 * byte);
    }
    for (let n = columns; n < length; n++) words[n] += words[n - columns];
    return kind === "f4" ? new Float32Array(words.buffer) : words;
  }
}

// A scale goes from `low` at the share 0 to `high` at the share 1, in equal ratios if it is `log`.
function valueAt({ low, high, log }, share) {
  return log ? low * (high / low) ** share : low + share * (high - low);
}

function shareOf({ low, high, log }, value) {
  return log ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
}

// With no more digits than the page stores on this scale.
function rounded({ low, high, log }, value) {
  const needed = high > low ? Math.ceil(Math.log10(1000 * Math.abs(value) / (high - low))) : 6;
  const digits = log ? Math.max(needed, 3) : needed;
  return digits < 1 ? 0 : Number(value.toPrecision(Math.min(digits, 15)));
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
