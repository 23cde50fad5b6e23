import { checkKeys, TidewaterError } from './errors.ts';

const LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
const COMPONENTS = ['storage', 'connection', 'writes', 'rules', 'triggers'] as const;

/** The least severe level that is written. `silent` writes nothing. */
export type LogLevel = (typeof LEVELS)[number];
export type LogComponent = (typeof COMPONENTS)[number];

/** One line of the log. It never holds a token or the content of a row. */
export interface LogEntry {
  readonly level: Exclude<LogLevel, 'silent'>;
  readonly component: LogComponent;
  readonly message: string;
  readonly details: { readonly [key: string]: string | number | boolean | null };
}

/** The `log` option of a database or a server. */
export interface LogOptions {
  /** For all components, or for each. The default is `warn`. */
  readonly level?: LogLevel | { readonly [C in LogComponent]?: LogLevel };
  /** Where entries go. The default is the console. */
  readonly write?: (entry: LogEntry) => void;
}

export class Log {
  readonly #levels = new Map<LogComponent, number>();
  readonly #write: (entry: LogEntry) => void;

  constructor(options: LogOptions = {}) {
    checkKeys(options, ['level', 'write'], 'invalid_option', 'log');
    const { level = 'warn', write = toConsole } = options;
    this.#write = write;
    this.setLevel(typeof level === 'string' ? level : 'warn');
    if (typeof level !== 'string')
      for (const [name, own] of Object.entries(level)) this.setLevel(own, name as LogComponent);
  }

  readonly setLevel = (level: LogLevel, component?: LogComponent): void => {
    if (!LEVELS.includes(level) || (component && !COMPONENTS.includes(component))) {
      throw new TidewaterError(
        'invalid_option',
        `The log levels are ${LEVELS.join(', ')}; the components are ${COMPONENTS.join(', ')}.`,
      );
    }
    for (const name of component ? [component] : COMPONENTS) this.#levels.set(name, LEVELS.indexOf(level));
  };

  write(
    level: LogEntry['level'],
    component: LogComponent,
    message: string,
    details: LogEntry['details'] = {},
  ): void {
    if (LEVELS.indexOf(level) < this.#levels.get(component)!) return;
    try {
      this.#write({ level, component, message, details });
    } catch {
      // A broken logger must not break a write.
    }
  }
}

function toConsole({ level, component, message, details }: LogEntry): void {
  console[level](`tidewater ${component}: ${message}`, details);
}

/** An error for the log. The message of one from the app's code may quote a token or a row, so it gives where instead. */
export function describeError(error: unknown): LogEntry['details'] {
  if (error instanceof TidewaterError) {
    const safe =
      error.code.startsWith('storage') || error.code === 'timeout' || error.code === 'invalid_query';
    return safe ? { code: error.code, error: error.message } : { code: error.code };
  }
  const { name, message, stack } = Object(error);
  if (typeof stack !== 'string') return { error: typeof error };
  const frames = stack.replace(message, '').match(/^\s+at .*$/gm) ?? [];
  return { error: name, at: frames[0]?.trim().slice(3) ?? null };
}
