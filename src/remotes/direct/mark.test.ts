import { expect, test } from 'vitest';
import { joinWriters, withWriter } from './mark.ts';

test('joined writers keep the latest of each side, and the higher number of a stream', () => {
  const common = Array.from({ length: 8 }, (_, i) => [`old${i}`, 1]);
  const mine = withWriter(withWriter(common, 'old7', 5), 'mine', 1);
  const joined = joinWriters([mine, withWriter(common, 'theirs', 1)]);
  expect(joined).toHaveLength(8);
  expect(Object.fromEntries(joined)).toMatchObject({ mine: 1, theirs: 1, old7: 5 });
});
