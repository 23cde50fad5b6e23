/**
 * Two unrelated 32-bit hashes of a text. They tell data apart, and hold no secret: where an
 * adversary could choose the text, a fresh random `salt` keeps collisions from being prepared.
 */
export function hashText(text: string, salt = 0): [number, number] {
  let a = 0x243f6a88 ^ salt;
  let b = 0x13198a2e + Math.imul(salt, 0x9e3779b1);
  for (let i = 0; i < text.length; i++) {
    const unit = text.charCodeAt(i);
    a = Math.imul(a ^ unit, 0x9e3779b1);
    a ^= a >>> 15;
    b = Math.imul(b + unit, 0x85ebca6b);
    b ^= b >>> 13;
  }
  return [avalanche(a ^ text.length), avalanche(b + a)];
}

function avalanche(value: number): number {
  let mixed = Math.imul(value ^ (value >>> 16), 0x7feb352d);
  mixed = Math.imul(mixed ^ (mixed >>> 15), 0x846ca68b);
  return (mixed ^ (mixed >>> 16)) >>> 0;
}

/** Both hashes as 16 hex digits. */
export function fingerprint(text: string): string {
  return hashText(text)
    .map((half) => half.toString(16).padStart(8, '0'))
    .join('');
}
