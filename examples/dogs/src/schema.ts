import { addField, belongsTo, collection, defineSchema, hasMany, type Row, s } from 'tidewater';
import { fileField } from 'tidewater/files';

export const KINDS = ['walk', 'meal', 'vet'] as const;

export const schema = defineSchema({
  version: 2,
  migrations: { 2: [addField('dogs', 'deletedAt', null)] },
  collections: {
    households: collection({ founderId: s.string(), code: s.string() }, { unique: ['code'] }),
    // A person's id is their account's, and each is in one household.
    people: collection({ name: s.string().min(1).max(40), householdId: s.string() }),
    dogs: collection(
      {
        // null until there is an account. A dog is shared with whichever household its owner is in.
        ownerId: s.string().optional(),
        name: s.string().min(1).max(40),
        breed: s.string().max(60).default(''),
        photo: fileField().optional(),
        isDemo: s.boolean().default(false),
      },
      // A row that is deleted for good loses its files, so Undo could not bring the photo back.
      { softDelete: true },
    ),
    events: collection(
      {
        dogId: s.string(),
        kind: s.enum(KINDS),
        at: s.date(),
        note: s.string().max(200).default(''),
        done: s.boolean().default(false),
        doneById: s.string().optional(),
      },
      { indexes: ['at', ['dogId', 'at']] },
    ),
  },
  relations: {
    households: { people: hasMany('people', 'householdId') },
    people: { household: belongsTo('households', 'householdId') },
    dogs: {
      owner: belongsTo('people', 'ownerId'),
      events: hasMany('events', 'dogId', { onDelete: 'cascade' }),
    },
    events: { dog: belongsTo('dogs', 'dogId'), doneBy: belongsTo('people', 'doneById') },
  },
});

export type Dog = Row<typeof schema, 'dogs'>;
export type Kind = (typeof KINDS)[number];
