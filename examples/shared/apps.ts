import { existsSync } from 'node:fs';

/** What each app is called once it is installed. `colour` is its accent in styles/tokens.css. */
export const APPS = {
  todo: { title: 'Lists', description: 'Shared todo lists, with who is online.', colour: '#0b6b75' },
  bookings: { title: 'Rooms', description: 'Book a meeting room, online or off.', colour: '#4348b8' },
  dogs: { title: 'Dogs', description: 'Walks, meals and vet visits for a household.', colour: '#a34a0b' },
  social: { title: 'Social', description: 'Posts, follows, stories and messages.', colour: '#b0245f' },
  links: { title: 'Links', description: 'A library of links, with search.', colour: '#256b2f' },
  tracker: { title: 'Tracker', description: 'A team’s issues, from a few to a million.', colour: '#5a3fc0' },
} as const;

export type AppName = keyof typeof APPS;

/** The apps whose folder has an index.html. */
export function findApps(): AppName[] {
  const names = Object.keys(APPS) as AppName[];
  return names.filter((name) => existsSync(new URL(`../${name}/index.html`, import.meta.url)));
}
