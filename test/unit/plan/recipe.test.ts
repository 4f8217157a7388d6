import { expect, test } from 'vitest';
import { makeRecipe } from '../../../src/plan/recipe.js';

test('a recipe is stored as it was before lower existed, and lower is refused where case carries data', () => {
  expect(JSON.stringify(makeRecipe('encode', { codec: 'hex', lower: false }))).toBe(
    '{"direction":"encode","codec":"hex","wrap":0,"pad":true,"strict":false,"repairs":[]}',
  );
  expect(() => makeRecipe('encode', { codec: 'base64', lower: true })).toThrow('lower is for hex and base32');
});
