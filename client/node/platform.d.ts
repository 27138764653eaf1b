// What the package uses of Node.js and of its Redis client, so that tsc needs neither's types.

declare const process: { argv: string[]; env: Record<string, string | undefined> };
declare const console: { error(message: string): void };
declare const performance: { now(): number };
declare const Buffer: { byteLength(text: string): number };
declare function setTimeout(callback: (value?: any) => void, ms: number): { unref(): void };
declare function clearTimeout(timer: { unref(): void }): void;

declare module 'node:crypto' {
  export function randomUUID(): string;
}

declare module 'node:path' {
  export function basename(path: string): string;
  export function resolve(path: string): string;
}

declare module 'node:util' {
  export function inspect(value: unknown): string;
}

declare module 'redis' {
  export class ErrorReply extends Error {}
  export function createClient(options: object): {
    on(event: 'error', listener: (error: Error) => void): void;
    connect(): Promise<unknown>;
    disconnect(): Promise<unknown>;
    sendCommand(words: string[]): Promise<any>;
    unref(): void;
  };
}

declare module 'node:async_hooks' {
  export class AsyncLocalStorage {
    run<Args extends unknown[]>(store: unknown, call: (...args: Args) => unknown, ...args: Args): unknown;
    getStore(): unknown;
    disable(): void;
  }
}
