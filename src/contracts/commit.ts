/** One table's part in a commit. */
export type TableWrite = object;
