// oidc-provider with a client that proves itself by private_key_jwt and gets signed userinfo:
// node oidc_signed.js PORT. CLIENT_JWK is that client's public key. Any login name is an account.
import { generateKeyPairSync, randomBytes } from "node:crypto";
import express from "express";
import Provider from "oidc-provider";

const port = Number(process.argv[2]);
const issued = [];

const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: [{
    client_id: "sso",
    token_endpoint_auth_method: "private_key_jwt",
    jwks: { keys: [JSON.parse(process.env.CLIENT_JWK)] },
    id_token_signed_response_alg: "ES256",
    userinfo_signed_response_alg: "ES256",
    redirect_uris: ["https://app.example/callback"],
    grant_types: ["authorization_code", "refresh_token"],
  }],
  jwks: { keys: [privateKey.export({ format: "jwk" })] },
  cookies: { keys: [randomBytes(32).toString("hex")] },
  features: { revocation: { enabled: true }, jwtUserinfo: { enabled: true } },
  claims: { email: ["email", "email_verified"], profile: ["name"] },
  findAccount: (_, sub) => ({
    accountId: sub,
    claims: () => ({ sub, name: "Ines Okafor", email: `${sub}@example.org`, email_verified: true }),
  }),
});

provider.on("grant.success", ({ body }) => issued.push(body));

express()
  .get("/test/issued", (_, response) => response.json(issued))
  .delete("/test/access-tokens/:token", async (request, response) => {
    await (await provider.AccessToken.find(request.params.token)).destroy();
    response.sendStatus(204);
  })
  .use(provider.callback())
  .listen(port, "127.0.0.1");
