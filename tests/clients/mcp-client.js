// mcp-client.js URL REVISION CALLS: calls every tool with its arguments from CALLS, and prints the results by tool.
import * as current from "@modelcontextprotocol/client";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const [url, revision, calls] = process.argv.slice(2);
const info = { name: "test", version: "1" };
const [client, transport] =
  revision === "2025-11-25"
    ? [new Client(info), new StreamableHTTPClientTransport(new URL(url))]
    : [new current.Client(info, { versionNegotiation: { mode: "auto" } }), new current.StreamableHTTPClientTransport(new URL(url))];
await client.connect(transport);

const results = {};
for (const { name } of (await client.listTools()).tools) {
  results[name] = await client.callTool({ name, arguments: JSON.parse(calls)[name] });
}
console.log(JSON.stringify({ revision: transport.protocolVersion, results }));
await client.close();
