/** Whoever has been let in. */
export interface Caller {
  /** Stands for the API key, and is empty without one. What one caller has cached or submitted, no other sees. */
  readonly id: string;
  /** Callers with one policy share their plans. Without one, only those with the same `id` do. */
  readonly policy?: string | undefined;
  /** Set for a read-only key. A task's input holds its statement's values, which other keys must not learn. */
  readonly seesOnlyOwnTasks?: boolean;
  /** Why this caller may not write. Undefined if it may. */
  readonly readOnly: string | undefined;
}
