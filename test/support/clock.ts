import { onTestFinished, vi } from 'vitest';

/** Batches adapt to how long they take. With the clock stopped for this test, the machine's speed cannot change them. */
export function stopClock() {
  const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
  onTestFinished(() => clock.mockRestore());
}
