import { expect, test } from 'vitest';
import { foldCase } from './column.ts';

const CASED = Array.from({ length: 0x20000 }, (_, point) => String.fromCodePoint(point)).filter(
  (char) => char.toLowerCase() !== char || char.toUpperCase() !== char,
);

test('a letter folds with its other cases exactly when a case-blind regular expression matches them', () => {
  const wrong = CASED.filter((char) => {
    const same = new RegExp(`^${char}$`, 'iu');
    const others = [char.toLowerCase(), char.toUpperCase()];
    return (
      !same.test(foldCase(char)) ||
      others.some((other) => same.test(other) !== (foldCase(other) === foldCase(char)))
    );
  });
  expect(wrong).toEqual([]);
});

test('folding gives one character for each, and changes nothing the second time', () => {
  const folded = foldCase(CASED.join(''));
  expect([...folded].length).toBe(CASED.length);
  expect(foldCase(folded)).toBe(folded);
});

test('a letter folds the same wherever it stands', () => {
  expect(foldCase('ΟΔΟΣ ΟΔΟΣΑ οδος')).toBe('οδοσ οδοσα οδοσ');
  expect(foldCase('MILK é')).toBe(`${foldCase('MILK')} é`);
});
