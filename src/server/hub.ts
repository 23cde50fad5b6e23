import type { DatabaseCore } from '../database/types.ts';
import type { SqliteDatabase } from '../storage/sqlite-driver.ts';
import { startBackground } from './background.ts';
import type { Channel } from './channel.ts';
import { serverDatabase } from './server-db.ts';
import { Session } from './session.ts';
import type { Setting } from './setting.ts';
import { Space, serverClosed } from './space.ts';

/** A whole server but for the network: whatever carries a device's messages hands it a channel. */
export class Hub {
  readonly space: Space;
  readonly db: DatabaseCore;
  readonly #sessions = new Set<Session>();
  readonly #stopBackground: () => void;
  #closing: Promise<void> | undefined;

  constructor(setting: Setting, sqlite: SqliteDatabase) {
    this.space = new Space(setting, sqlite);
    this.db = serverDatabase(this.space);
    this.#stopBackground = startBackground(this.space, this.db);
  }

  connect(channel: Channel): Session {
    const session: Session = new Session(this.space, channel, () => this.#sessions.delete(session));
    this.#sessions.add(session);
    if (this.#closing) session.end(serverClosed());
    return session;
  }

  readonly reauthenticate = async (userId?: string): Promise<void> => {
    const sessions = [...this.#sessions].filter(
      (session) => userId === undefined || session.userId === userId,
    );
    await Promise.all(sessions.map((session) => session.reauthenticate()));
  };

  close(): Promise<void> {
    this.#stopBackground();
    for (const session of this.#sessions) session.end(serverClosed());
    this.#closing ??= this.space.close();
    return this.#closing;
  }
}
