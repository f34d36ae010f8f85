/** Whoever has been let in. */
export interface Caller {
  /** Stands for the API key, and is empty without one. What one caller has cached or submitted, no other sees. */
  readonly id: string;
  /** Callers with one policy share their plans. Without one, only those with the same `id` do. */
  readonly policy?: string | undefined;
  /** Why this caller may not write. Undefined if it may. */
  readonly readOnly: string | undefined;
}
