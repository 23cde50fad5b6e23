import { createHmac, randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { programFile } from '../programs.ts';
import { startDaemon } from './daemon.ts';

// With no `-name`, Erlang starts no epmd and opens no port for other nodes. Idle schedulers would spin.
const VM_ARGS = '+Bd -noinput -start_epmd false +sbwt none +sbwtdcpu none +sbwtdio none';

export const MAX_DOCUMENT_BYTES = 200_000;

// In conda-forge's build the default compression, Snappy, gives back repetitive text with wrong bytes in it.
const settings = (dir, port, { password, key }) => `
[couchdb]
single_node = true
file_compression = none
max_document_size = ${MAX_DOCUMENT_BYTES}
database_dir = ${dir}/data
view_index_dir = ${dir}/data
[smoosh]
state_dir = ${dir}/data
[chttpd]
bind_address = 127.0.0.1
port = ${port}
authentication_handlers = {chttpd_auth, jwt_authentication_handler}, {chttpd_auth, cookie_authentication_handler}, {chttpd_auth, default_authentication_handler}
[jwt_auth]
required_claims = exp
[jwt_keys]
hmac:_default = ${btoa(key)}
[admins]
admin = ${password}
[log]
level = error
`;

/** Apache CouchDB. `login` is an administrator's, `admin` the same as headers, and `tokenFor` signs a JWT. */
export async function startCouchdb() {
  const [server, defaults] = ['bin/couchdb', 'etc/default.ini'].map((file) =>
    programFile('couchdb', `lib/couchdb/${file}`),
  );
  const secrets = { password: randomUUID(), key: randomUUID() };
  const login = `admin:${secrets.password}`;
  const admin = { authorization: `Basic ${btoa(login)}` };
  const daemon = await startDaemon({
    run(dir, port) {
      writeFileSync(`${dir}/vm.args`, VM_ARGS);
      writeFileSync(`${dir}/local.ini`, settings(dir, port, secrets));
      return [server, '-couch_ini', defaults, `${dir}/local.ini`];
    },
    env: (dir) => ({ COUCHDB_ARGS_FILE: `${dir}/vm.args`, ERL_CRASH_DUMP: `${dir}/crash.dump` }),
    stopSignal: 'SIGKILL',
    url: (port) => `http://127.0.0.1:${port}`,
    async greet(url) {
      // It makes this database once it is up.
      // The first long poll after a start can miss a change until it times out, so it is made here.
      const poll = `${url}/_users/_changes?feed=longpoll&since=now&timeout=500`;
      const response = await fetch(poll, { headers: admin });
      const text = await response.text();
      if (!response.ok) throw new Error(text);
    },
    remedy: 'Run "npm run install:programs".',
  });
  return { ...daemon, login, admin, tokenFor: (claims: object) => signed(claims, secrets.key) };
}

function signed(claims: object, key: string): string {
  const text = [{ alg: 'HS256', typ: 'JWT' }, claims]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return `${text}.${createHmac('sha256', key).update(text).digest('base64url')}`;
}
