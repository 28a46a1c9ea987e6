// scimmy over a store in memory, on a loopback port: node scim.js PORT.
// It takes ACCESS_TOKEN, and any token that the server at INTROSPECTION_URL calls active.
import { randomUUID } from "node:crypto";
import express from "express";
import SCIMMY from "scimmy";
import SCIMMYRouters from "scimmy-routers";

const { ACCESS_TOKEN, CLIENT_SECRET, INTROSPECTION_URL } = process.env;
const users = new Map();
const plain = (value) => JSON.parse(JSON.stringify(value));

function find(id) {
  if (!users.has(id)) throw new SCIMMY.Types.Error(404, null, `No user ${id}`);
  return users.get(id);
}

SCIMMY.Resources.declare(SCIMMY.Resources.User.extend(SCIMMY.Schemas.EnterpriseUser, false))
  .egress(({ id, filter }) =>
    id ? find(id) : filter ? filter.match([...users.values()]) : [...users.values()])
  .ingress(({ id }, instance) => {
    const now = new Date().toISOString();
    const meta = { created: id ? find(id).meta.created : now, lastModified: now };
    const user = { ...plain(instance), id: id ?? randomUUID(), meta };

    if ([...users.values()].some((other) => other.id !== id && other.userName === user.userName))
      throw new SCIMMY.Types.Error(409, "uniqueness", "The userName is taken");
    users.set(user.id, user);
    return user;
  });

async function authenticate(request) {
  const token = request.header("Authorization")?.replace(/^Bearer /, "") ?? "";
  if (token === ACCESS_TOKEN) return;

  const reply = await fetch(INTROSPECTION_URL, {
    method: "POST",
    body: new URLSearchParams({ token, client_id: "post", client_secret: CLIENT_SECRET }),
  });
  if (!(await reply.json()).active) throw new Error("The token is not valid");
}

express()
  .use("/scim/v2", new SCIMMYRouters({ type: "bearer", handler: authenticate }))
  // PUT /test/users replaces the store, with members that SCIM does not let a client write.
  .put("/test/users", express.json({ limit: "10mb" }), (request, response) => {
    users.clear();
    for (const user of request.body) users.set(user.id, user);
    response.sendStatus(204);
  })
  .listen(Number(process.argv[2]), "127.0.0.1");
