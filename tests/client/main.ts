// A caller of the gateway. tests/system/test_client.py generates schema.d.ts from /openapi.json.
import createClient from "openapi-fetch";
import type { components, paths } from "./schema.js";

type User = components["schemas"]["User"];

export async function run(baseUrl: string, key: string, id: string) {
  const api = createClient<paths>({ baseUrl, headers: { Authorization: `Bearer ${key}` } });
  const params = { path: { id } };

  const read = await api.GET("/users/{id}", { params });

  const listed: User[] = [];
  let cursor: string | undefined;
  do {
    const query = { provider: "chat", limit: 2, cursor };
    const { data, error } = await api.GET("/users", { params: { query } });
    if (error) throw new Error(error.detail);
    listed.push(...data.users);
    cursor = data.next_cursor ?? undefined;
  } while (cursor);

  const patched = await api.PATCH("/users/{id}", { params, body: { nickname: "Marlow" } });
  const missing = await api.GET("/users/{id}", { params: { path: { id: "chat:nobody" } } });

  return {
    read: read.data?.nickname,
    listed: listed.map((user) => user.subject),
    patched: patched.data?.nickname,
    missing: missing.error?.code,
  };
}

// Never called: it compiles only while the generated types refuse each of these.
export function mistakes(api: ReturnType<typeof createClient<paths>>, user: User) {
  // @ts-expect-error: no such route
  api.GET("/user");
  // @ts-expect-error: not a gender
  api.GET("/users", { params: { query: { gender: "x" } } });
  // @ts-expect-error: a nickname is text
  api.PATCH("/users/{id}", { params: { path: { id: "" } }, body: { nickname: 1 } });
  // @ts-expect-error: a vendor may not know it
  user.email.length;
}
