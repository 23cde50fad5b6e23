import { expect, test } from 'vitest';
import { seeded } from '../../test/engine/random.ts';
import { compileLike } from './like.ts';

test('matches what the same pattern matches as a regular expression', () => {
  const { list, pick } = seeded(1);
  const literals = {
    a: 'a',
    A: 'A',
    '😀': '😀',
    '\n': '\n',
    '\0': '\0',
    '\\%': '%',
    '\\_': '_',
    '\\\\': '\\\\',
    '\\a': 'a',
  };
  const meanings = { ...literals, '%': '.*', _: '.' };
  let matched = 0;
  for (let run = 0; run < 20_000; run++) {
    const parts = list(0, 5, () => pick([...Object.keys(meanings), '%', '%', '%', '_', 'a']));
    const text = list(0, 5, () => pick([...'aaaA😀😁\n\0%_\\'])).join('');
    const expected = new RegExp(`^${parts.map((part) => meanings[part]).join('')}$`, 'su').test(text);
    expect(compileLike(parts.join('')).matches(text), JSON.stringify([parts, text])).toBe(expected);
    matched += Number(expected);
  }
  expect(matched).toBeGreaterThan(1000);
});

test.each([`${'%a'.repeat(100)}b`, `${'%_'.repeat(100)}b`, `${'%'.repeat(200)}b`, `%${'a'.repeat(200)}b`])(
  'takes at most text × pattern steps on hostile pattern %#',
  (pattern) => {
    const letters = 'a'.repeat(1000);
    let reads = 0;
    const text = { length: letters.length, codePointAt: (at) => ++reads && letters.codePointAt(at) };
    expect(compileLike(pattern).matches(text)).toBe(false);
    expect(reads).toBeLessThanOrEqual(2 * letters.length * pattern.length);
  },
);

test('gives the text before the first wildcard, without its escapes', () => {
  expect(compileLike('10\\%_a%')).toMatchObject({ prefix: '10%', exact: false });
  expect(compileLike('a\\_b')).toMatchObject({ prefix: 'a_b', exact: true });
});

test('refuses a backslash that escapes nothing', () => {
  expect(compileLike('a\\')).toBeUndefined();
  expect(compileLike('a\\\\').matches('a\\')).toBe(true);
});
