// oidc-provider on a loopback port: node oidc.js PORT. Any login name is an account.
import { generateKeyPairSync, randomBytes } from "node:crypto";
import express from "express";
import Provider from "oidc-provider";

const port = Number(process.argv[2]);
const secret = process.env.CLIENT_SECRET;
const issued = [];

const client = (client_id, method, more) => ({
  client_id,
  client_secret: method === "none" ? undefined : secret,
  token_endpoint_auth_method: method,
  id_token_signed_response_alg: "ES256",
  redirect_uris: ["https://app.example/callback"],
  grant_types: ["authorization_code", "refresh_token"],
  ...more,
});

const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: [
    client("basic", "client_secret_basic"),
    client("post", "client_secret_post"),
    client("public", "none"),
    client("machine", "client_secret_basic", {
      grant_types: ["client_credentials"], response_types: [], redirect_uris: [],
    }),
  ],
  jwks: { keys: [privateKey.export({ format: "jwk" })] },
  cookies: { keys: [randomBytes(32).toString("hex")] },
  features: {
    revocation: { enabled: true },
    introspection: { enabled: true },
    clientCredentials: { enabled: true },
  },
  rotateRefreshToken: true,
  claims: {
    email: ["email", "email_verified"],
    profile: ["name", "nickname", "locale", "updated_at", "groups", "team"],
  },
  findAccount: (_, sub) => ({
    accountId: sub,
    claims: () => ({
      sub, name: "Ines Okafor", nickname: "小鹭", locale: "pt-PT", updated_at: 1700000000,
      email: `${sub}@example.org`, email_verified: true, groups: ["staff"], team: "maps",
    }),
  }),
});

provider.on("grant.success", ({ oidc, body }) =>
  issued.push({ grant: oidc.params.grant_type, ...body }));

// The tests learn which tokens the gateway was given, and end an access token before its time.
express()
  .get("/test/issued", (_, response) => response.json(issued))
  .delete("/test/access-tokens/:token", async (request, response) => {
    await (await provider.AccessToken.find(request.params.token)).destroy();
    response.sendStatus(204);
  })
  .use(provider.callback())
  .listen(port, "127.0.0.1");
