import {
  CreateTableCommand,
  DescribeTableCommand,
  type DynamoDBClient,
  ListTablesCommand,
  PutItemCommand,
  paginateScan,
} from '@aws-sdk/client-dynamodb';
import { linesOf, parseBytes, showBytes } from './text.ts';

/** Each line is a table, named without the prefix, or an item of the last one. */
export async function dumpDynamodb(client: DynamoDBClient, prefix: string): Promise<string> {
  const lines = [];
  const { TableNames } = await client.send(new ListTablesCommand({}));
  for (const TableName of TableNames.filter((name) => name.startsWith(`${prefix}_`))) {
    const { KeySchema, AttributeDefinitions } = (await client.send(new DescribeTableCommand({ TableName })))
      .Table;
    lines.push({ table: TableName.slice(prefix.length), KeySchema, AttributeDefinitions });
    for await (const { Items } of paginateScan({ client }, { TableName, ConsistentRead: true }))
      lines.push(...Items.map((Item) => ({ Item })));
  }
  const show = (key, value) => (key === 'B' ? showBytes(value) : value);
  return lines.map((line) => `${JSON.stringify(line, show)}\n`).join('');
}

export async function loadDynamodb(client: DynamoDBClient, prefix: string, text: string) {
  const parse = (key, value) => (key === 'B' ? parseBytes(value) : value);
  let TableName = '';
  for (const { table, Item, ...keys } of linesOf(text).map((line) => JSON.parse(line, parse))) {
    if (Item) await client.send(new PutItemCommand({ TableName, Item }));
    else {
      TableName = prefix + table;
      await client.send(new CreateTableCommand({ TableName, ...keys, BillingMode: 'PAY_PER_REQUEST' }));
    }
  }
}
