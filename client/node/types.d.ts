/** The settings at one moment, by their whole names. Printing it shows no secret. */
export interface Snapshot extends Iterable<[string, unknown]> {
  /**
   * A duration is in milliseconds and a size in bytes. An integer that a number cannot hold
   * exactly is a bigint. Lists and `json` values are frozen.
   */
  get<Value = any>(name: string): Value;
  has(name: string): boolean;
}

/**
 * If it throws or rejects, the settings go back, the listeners that ran are told of that too, and
 * the daemon lists the program as failed.
 */
export type Listener = (now: Snapshot, before: Snapshot) => unknown;

/** The settings in force at a key, always current. */
export interface Settings extends Snapshot {
  /** The present settings, which no later change alters. */
  snapshot(): Snapshot;
  on(event: 'change', listener: Listener): this;
  off(event: 'change', listener: Listener): this;
  /**
   * Sets values on the key in one transaction. `null` removes the key's own value.
   *
   * Gives the change number, or 0 if nothing changed. It is never sent twice: if the answer is
   * lost, the error has the code OUTCOME_UNKNOWN.
   */
  update(values: Record<string, unknown>, options?: { message?: string }): Promise<number>;
  /** Stops following. The last settings can still be read. */
  close(): void;
}

export interface Options {
  /** The program's, in the log and among the consumers. */
  name?: string;
  socket?: string;
  /** How many milliseconds follow() and update() wait for a daemon that is away. */
  timeout?: number;
}

/** Reads the settings in force at a key, and keeps them current. */
export function follow(path: string, options?: Options): Promise<Settings>;

export class MetabaseError extends Error {
  constructor(code: string, message: string);
  /** One of the daemon's, such as INVALID_DATA, or else DISCONNECTED. */
  code: string;
}
