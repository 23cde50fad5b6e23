import { useEffect, useRef, useState } from 'react';
import { joinRoom, type Room, trackTyping } from 'tidewater/presence';
import {
  useInfiniteList,
  usePresence,
  useQuery,
  useRejectedWrites,
  useRow,
  useSyncStatus,
} from 'tidewater/react';
import { db } from './db.ts';
import { type DraftStore, openDrafts } from './drafts.ts';
import * as queries from './queries.ts';
import { chatRoom } from './rooms.ts';
import type { Profile } from './schema.ts';
import { markChatRead } from './writes.ts';

export const useFeed = (query: queries.FeedQuery) => useInfiniteList(db, 'posts', query);
export const usePost = (id: string) => useQuery(db, queries.onePost(id));
export const useDeletedPosts = (me: string) => useInfiniteList(db, 'posts', queries.deletedPosts(me));
export const useStorytellers = (me: string) => useQuery(db, queries.storytellers(me)).data.profiles;
export const useProfile = (id: string | undefined) => useRow(db, 'profiles', id);
export const useProfileNamed = (username: string) => useQuery(db, queries.profileNamed(username));
export const usePeople = (text: string) => useInfiniteList(db, 'profiles', queries.findPeople(text));
export const useFollowers = (me: string) => useInfiniteList(db, 'follows', queries.followers(me, true));
export const useRequests = (me: string) => useInfiniteList(db, 'follows', queries.followers(me, false));
export const useFollowing = (me: string) => useInfiniteList(db, 'follows', queries.following(me));
export const useBlocked = () => useInfiniteList(db, 'blocks', queries.blocked);
export const useReports = () => useInfiniteList(db, 'reports', queries.reports);
export const useNotifications = () => useInfiniteList(db, 'notifications', queries.notifications);
export const useUnread = (me: Profile | null) => useQuery(db, me && queries.unread(me.id)).data;
export const useStatus = () => useSyncStatus(db);
export const useRejected = () => useRejectedWrites(db);

/** The drafts of whoever is signed in when the component mounts, once they are read. */
export function useDraftStore() {
  const [drafts, setDrafts] = useState<DraftStore>();
  useEffect(() => {
    const opened = openDrafts(db);
    opened.loaded.then(() => setDrafts(opened));
    return opened.close;
  }, []);
  return drafts;
}

/** How the user stands to another, and so which controls to offer. The rules have the last word. */
export function useTies(me: Profile | null, other: Profile) {
  const { data } = useQuery(db, me && queries.ties(me.id, other.id));
  const [follow, block] = [data?.mine[0], data?.blocks[0]];
  const isMe = me?.id === other.id;
  const isOpen = !block && (isMe || !other.isPrivate || follow?.accepted === true);
  const wasApproached = Boolean(data?.theirs.length || data?.messages.length);
  return { follow, block, isMe, isOpen, canMessage: !isMe && !block && (isOpen || wasApproached) };
}

/** One level of a thread. It grows when a new comment would push out one that is being read or answered. */
export function useComments(postId: string, parentId: string | null) {
  const list = useInfiniteList(db, 'comments', queries.comments(postId, parentId));
  const { data, hasMore, loadMore } = list;
  const lastShown = useRef<string>(undefined);
  useEffect(() => {
    if (hasMore && lastShown.current && !data.some(({ id }) => id === lastShown.current)) loadMore();
    lastShown.current = data.at(-1)?.id;
  }, [data, hasMore, loadMore]);
  return list;
}

/** Keeps the start of the timeline, and the profiles that messages need, for offline use, however much else is browsed. */
export function useOfflineTimeline(me: string | undefined) {
  useEffect(() => {
    if (!me) return;
    // These fail only if the user changes first.
    db.sync.preload({ posts: queries.timeline(me) }).catch(() => {});
    db.sync.preload(queries.correspondents(me)).catch(() => {});
  }, [me]);
}

/** Each conversation with its last message, the latest first. */
export function useInbox(me: string) {
  const { data, ...state } = useQuery(db, queries.correspondents(me));
  const latestFirst = (a: { createdAt: Date }, b: { createdAt: Date }) => +b.createdAt - +a.createdAt;
  const chats = data.profiles.flatMap((peer) => {
    const [last] = [...peer.sent, ...peer.received].sort(latestFirst);
    return last ? { id: peer.id, peer, last, unread: peer.$count.sent } : [];
  });
  return { ...state, data: chats.sort((a, b) => latestFirst(a.last, b.last)) };
}

/** The messages of two users, which are marked read while the page is in view. */
export function useChat(me: string, other: string) {
  const list = useInfiniteList(db, 'messages', queries.chat(me, other));
  const unreadId = list.data.find(({ toId, seen }) => toId === me && !seen)?.id;
  useEffect(() => {
    if (!unreadId) return;
    const mark = () => document.hidden || markChatRead(me, other);
    mark();
    document.addEventListener('visibilitychange', mark);
    return () => document.removeEventListener('visibilitychange', mark);
  }, [unreadId, me, other]);
  return list;
}

type State = { typing: string | null };

/** Typing is presence: it is never stored, and never queued. */
export function useTyping(me: string, other: string) {
  const [joined, setJoined] = useState<{ room: Room<State>; typed(): void; stop(): void }>();
  useEffect(() => {
    const room = joinRoom<State>(db, chatRoom(me, other), {});
    const { typed, stop } = trackTyping(room);
    setJoined({ room, typed, stop });
    return () => {
      stop();
      room.leave();
    };
  }, [me, other]);
  const { peers } = usePresence(joined?.room);
  const isTyping = peers.some(({ userId, state }) => userId === other && state.typing);
  return { isTyping, typed: joined?.typed, stop: joined?.stop };
}
