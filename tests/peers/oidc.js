// oidc-provider on a loopback port: node oidc.js PORT. Any login name is an account.
// CLIENT_PUBLIC_KEY (PEM) adds a client that signs its requests, and GATEWAY (an origin) adds two
// that are told of logouts.
import { createPublicKey, generateKeyPairSync, randomBytes } from "node:crypto";
import express from "express";
import Provider from "oidc-provider";

const port = Number(process.argv[2]);
const { CLIENT_SECRET, CLIENT_PUBLIC_KEY, GATEWAY } = process.env;
const issued = [];
const notices = [];

const client = (client_id, method, more) => ({
  client_id,
  client_secret: method.startsWith("client_secret") ? CLIENT_SECRET : undefined,
  token_endpoint_auth_method: method,
  id_token_signed_response_alg: "ES256",
  redirect_uris: ["https://app.example/callback"],
  grant_types: ["authorization_code", "refresh_token"],
  ...more,
});

const signingClient = (client_id) => client(client_id, "private_key_jwt", {
  jwks: { keys: [createPublicKey(CLIENT_PUBLIC_KEY).export({ format: "jwk" })] },
});

const notifiedClient = (client_id, withSid) => client(client_id, "client_secret_basic", {
  backchannel_logout_uri: `${GATEWAY}/providers/${client_id}/backchannel-logout`,
  backchannel_logout_session_required: withSid,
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
    client("jwt_userinfo", "client_secret_basic", { userinfo_signed_response_alg: "ES256" }),
    ...(CLIENT_PUBLIC_KEY ? [signingClient("key")] : []),
    ...(GATEWAY ? [notifiedClient("by_sid", true), notifiedClient("by_sub", false)] : []),
  ],
  jwks: { keys: [privateKey.export({ format: "jwk" })] },
  cookies: { keys: [randomBytes(32).toString("hex")] },
  features: {
    revocation: { enabled: true },
    introspection: { enabled: true },
    clientCredentials: { enabled: true },
    jwtUserinfo: { enabled: true },
    backchannelLogout: { enabled: true },
  },
  // The default of 2.5 s for a logout notice is too short for a loaded machine.
  httpOptions: () => ({ signal: AbortSignal.timeout(30000) }),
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
provider.on("backchannel.success", () => notices.push("accepted"));
provider.on("backchannel.error", (_, error) => notices.push(error.message));

// The tests learn which tokens the gateway was given and how it answered logout notices, and they
// end an access token before its time.
express()
  .get("/test/issued", (_, response) => response.json(issued))
  .get("/test/notices", (_, response) => response.json(notices))
  .delete("/test/access-tokens/:token", async (request, response) => {
    await (await provider.AccessToken.find(request.params.token)).destroy();
    response.sendStatus(204);
  })
  .use(provider.callback())
  .listen(port, "127.0.0.1");
