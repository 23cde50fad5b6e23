export type { CheckedQueries, CheckedQuery } from './typing/checked-query.ts';
export type { CheckedWhere, ExactWhere } from './typing/checked-where.ts';
export type { Aggregate, Direction, Includes, OrderBy, Queries, Query } from './typing/query.ts';
export type { OneShotResults, ResultRow, Results } from './typing/results.ts';
export type { Where } from './typing/where.ts';
