#include "adapters/rest/auth.h"

#include "adapters/rest/endpoint.h"
#include "gateway/base/clock.h"
#include "gateway/base/crypto.h"
#include "gateway/base/net.h"
#include "gateway/base/text.h"
#include "gateway/jose/jwt.h"

enum { ASSERTION_LIFE_S = 300 };

/* The keys of every kind, of which each table below allows its own. */
struct auth_keys {
    const struct node *headers, *query, *basic, *client_credentials, *jwt_grant, *aws_sigv4;
    const struct node *username, *password;
    const struct node *token_url, *client_id, *client_secret, *private_key, *key_id, *scope,
        *params;
    const struct node *service_account, *issuer, *subject;
    const struct node *region, *service, *access_key_id, *secret_access_key, *session_token;
    int client_auth;
};

#define KEY(member) SETTING(struct auth_keys, member, SETTING_NODE)
#define REQUIRED_KEY(member) KEY(member), .flags = SETTING_REQUIRED

static const struct setting kinds[] = {
    {KEY(headers)},   {KEY(query)},     {KEY(basic)}, {KEY(client_credentials)},
    {KEY(jwt_grant)}, {KEY(aws_sigv4)}, {0},
};

static const struct setting basic_settings[] = {{REQUIRED_KEY(username)}, {KEY(password)}, {0}};

static const struct setting client_credentials_settings[] = {
    {REQUIRED_KEY(token_url)},
    {REQUIRED_KEY(client_id)},
    {KEY(client_secret)},
    {SETTING(struct auth_keys, client_auth, SETTING_CHOICE), .choices = client_auth_names,
     .fallback = "client_secret_post"},
    {KEY(private_key)},
    {KEY(key_id)},
    {KEY(scope)},
    {KEY(params)},
    {0},
};

static const struct setting jwt_grant_settings[] = {
    {KEY(service_account)}, {KEY(token_url)}, {KEY(issuer)},  {KEY(private_key)},
    {KEY(key_id)},          {KEY(scope)},     {KEY(subject)}, {0},
};

static const struct setting sigv4_settings[] = {
    {REQUIRED_KEY(region)},        {REQUIRED_KEY(service)},
    {REQUIRED_KEY(access_key_id)}, {REQUIRED_KEY(secret_access_key)},
    {KEY(session_token)},          {0},
};

/* Compiling */

static const char *expand_secret(struct compiler *compiler, const struct node *node)
{
    const char *text = template_expand(compiler, node);

    compiler_add_secret(compiler, text);
    return text;
}

/* A vendor may quote the key in `Bearer KEY` without the word before it. */
static void compile_headers(struct compiler *compiler, const struct node *map, struct buf *lines)
{
    headers_compile(compiler, map, lines);

    char *rest = pool_strdup(compiler->document->pool, buf_text(lines)), *line;
    while ((line = strsep(&rest, "\n")) != NULL && line[0] != '\0') {
        compiler_add_secret(compiler, strchr(line, ' ') + 1);
        compiler_add_secret(compiler, strrchr(line, ' ') + 1);
    }
}

static const char **compile_pairs(struct compiler *compiler, const struct node *map, bool secret)
{
    if (!compiler_is_map(compiler, map, "{name: value}"))
        return NULL;

    const char **pairs = pool_calloc(compiler->document->pool, 2 * map->count + 2, sizeof(*pairs));
    const char **end = pairs;

    for (const struct node *node = map->first; node != NULL; node = node->next) {
        const char *value = (secret ? expand_secret : template_expand)(compiler, node);

        if (!text_only(node->key, TEXT_ALNUM "-_."))
            document_error(compiler->document, map, NULL,
                           "a name may hold letters, digits, -, _ and .");
        if (value != NULL) {
            *end++ = node->key;
            *end++ = value;
        }
    }
    return pairs;
}

static void compile_basic(struct compiler *compiler, const struct auth_keys *keys,
                          struct buf *lines)
{
    const char *username = template_expand(compiler, keys->username);
    const char *password = expand_secret(compiler, keys->password);
    struct buf pair = {0}, encoded = {0};

    if (username == NULL)
        return;

    /* Some vendors take their key as the name, with no password. */
    compiler_add_secret(compiler, password == NULL || password[0] == '\0' ? username : NULL);
    buf_printf(&pair, "%s:%s", username, password ? password : "");
    base64_encode(&encoded, pair.data, pair.len, BASE64_STANDARD);
    buf_printf(lines, "Authorization: Basic %s\n", encoded.data);
    compiler_add_secret(compiler, compiler_keep(compiler, &encoded));
    buf_free(&pair);
}

/* A value that is one setting was the provider's mistake, so the report points there. */
static const struct node *origin_of(const struct compiler *compiler, const struct node *node)
{
    const struct node *setting = NULL;

    if (node->type == NODE_TEXT && node->text[0] == '{') {
        char *name = mem_strndup(node->text + 1, strcspn(node->text + 1, "}"));

        setting = node_child(compiler->provider, name);
        mem_free(name);
    }
    return setting ? setting : node;
}

/* The engine checks the URL too, and knows `allow_http`, but cannot name the URL's own line. */
static const char *expand_token_url(struct compiler *compiler, const struct node *node)
{
    const char *text = template_expand_url(compiler, node);
    bool may_allow_http = node_child(compiler->provider, "allow_http") != NULL;
    struct url url;

    if (text == NULL || text_starts(node->text, "{base_url}"))
        return text;

    bool is_url = url_parse(text, &url);
    if (is_url)
        url_free(&url);

    if (!is_url || !url_is_safe(text, true))
        document_error(compiler->document, origin_of(compiler, node), NULL,
                       "must be a URL such as https://vendor.example/token");
    else if (!url_is_safe(text, may_allow_http))
        document_error(compiler->document, origin_of(compiler, node), NULL,
                       "plain http:// would expose the secrets; use https://, or set "
                       "allow_http: true");
    return text;
}

static void read_key(struct compiler *compiler, const struct node *node, const char *pem,
                     struct auth *auth)
{
    const char *reason;

    auth->key = signing_key_read(pem, NULL, &reason);
    if (auth->key == NULL)
        document_error(compiler->document, origin_of(compiler, node), NULL, "the key %s", reason);
}

static void compile_client_credentials(struct compiler *compiler, const struct auth_keys *keys,
                                       struct auth *auth)
{
    const char *id = template_expand(compiler, keys->client_id);
    const char *pem = expand_secret(compiler, keys->private_key);
    const char *secret = expand_secret(compiler, keys->client_secret);

    if (id == NULL)
        return;

    auth->grant = GRANT_CLIENT_CREDENTIALS;
    auth->client = (struct oauth_client){id, secret, keys->client_auth};
    auth->token_url = expand_token_url(compiler, keys->token_url);
    auth->scope = template_expand(compiler, keys->scope);
    auth->key_id = template_expand(compiler, keys->key_id);
    auth->params = compile_pairs(compiler, keys->params, false);

    if ((pem == NULL) == (secret == NULL))
        document_error(compiler->document, origin_of(compiler, keys->client_id), NULL, "needs %s",
                       keys->private_key != NULL && keys->client_secret == NULL
                           ? "a private_key; add it"
                           : "either a client_secret or a private_key");
    else if (pem != NULL)
        read_key(compiler, keys->private_key, pem, auth);
}

/* The key's own value wins over the member of the service account. */
static const char *or_member(struct compiler *compiler, const char *value, const json_t *account,
                             const char *name)
{
    const char *member = json_get_text(account, name);

    return value || !member ? value : pool_strdup(compiler->document->pool, member);
}

static void compile_jwt_grant(struct compiler *compiler, const struct auth_keys *keys,
                              struct auth *auth)
{
    const char *text = expand_secret(compiler, keys->service_account);
    json_t *account = text ? json_read(text, strlen(text), JSON_READ_STRICT, NULL) : NULL;
    const char *pem =
        or_member(compiler, template_expand(compiler, keys->private_key), account, "private_key");

    auth->grant = GRANT_JWT;
    auth->token_url =
        or_member(compiler, expand_token_url(compiler, keys->token_url), account, "token_uri");
    auth->client.id =
        or_member(compiler, template_expand(compiler, keys->issuer), account, "client_email");
    auth->key_id =
        or_member(compiler, template_expand(compiler, keys->key_id), account, "private_key_id");
    auth->scope = template_expand(compiler, keys->scope);
    auth->subject = template_expand(compiler, keys->subject);
    compiler_add_secret(compiler, pem);
    json_decref(account);

    if (pem != NULL && auth->client.id != NULL && auth->token_url != NULL)
        read_key(compiler, keys->private_key ? keys->private_key : keys->service_account, pem,
                 auth);
    else if (text != NULL)
        document_error(compiler->document, origin_of(compiler, keys->service_account), NULL,
                       "must be a service account's JSON, with client_email, private_key and "
                       "token_uri; write ${file:PATH} to read it from a file");
    else
        document_error(compiler->document, keys->jwt_grant, NULL,
                       "needs a service_account, or all of token_url, issuer and private_key");
}

static void compile_sigv4(struct compiler *compiler, const struct auth_keys *keys,
                          struct auth *auth)
{
    struct sigv4 *sigv4 = pool_calloc(compiler->document->pool, 1, sizeof(*sigv4));
    const struct {
        const struct node *node;
        const char **value;
    } words[] = {
        {keys->region, &sigv4->region},
        {keys->service, &sigv4->service},
        {keys->access_key_id, &sigv4->access_key_id},
        {keys->secret_access_key, &sigv4->secret_access_key},
        {keys->session_token, &sigv4->session_token},
    };

    for (size_t i = 0; i < COUNT_OF(words); i++) {
        const char *word = *words[i].value = template_expand(compiler, words[i].node);

        if (word ? !text_is_token(word) : words[i].value != &sigv4->session_token)
            document_error(compiler->document, origin_of(compiler, words[i].node), NULL,
                           "must be one word, without spaces");
    }
    compiler_add_secret(compiler, sigv4->secret_access_key);
    compiler_add_secret(compiler, sigv4->session_token);
    auth->sigv4 = sigv4;
}

static bool read_kind(struct compiler *compiler, const struct node *node,
                      const struct setting *table, struct auth_keys *keys)
{
    return node != NULL && settings_read_into(compiler->document, node, table, keys);
}

void auth_compile(struct compiler *compiler, const struct node *node, struct auth *auth)
{
    struct auth_keys keys = {0};
    struct buf lines = {0};

    if (!read_kind(compiler, node, kinds, &keys))
        return;

    auth->query = compile_pairs(compiler, keys.query, true);
    compile_headers(compiler, keys.headers, &lines);

    size_t headers_len = lines.len;
    int authorizations = headers_have(buf_text(&lines), "Authorization");

    if (read_kind(compiler, keys.basic, basic_settings, &keys))
        compile_basic(compiler, &keys, &lines);
    if (read_kind(compiler, keys.aws_sigv4, sigv4_settings, &keys))
        compile_sigv4(compiler, &keys, auth);
    if (read_kind(compiler, keys.client_credentials, client_credentials_settings, &keys))
        compile_client_credentials(compiler, &keys, auth);

    if (keys.jwt_grant != NULL && keys.client_credentials != NULL)
        authorizations += 2;
    else if (read_kind(compiler, keys.jwt_grant, jwt_grant_settings, &keys))
        compile_jwt_grant(compiler, &keys, auth);

    authorizations +=
        (lines.len > headers_len) + (auth->sigv4 != NULL) + (auth->grant != GRANT_NONE);
    if (authorizations > 1)
        document_error(compiler->document, compiler->provider, "auth",
                       "two kinds of credentials would each set Authorization; give only one, and "
                       "remove an inherited one with `KIND: null`");
    else if (auth->grant == GRANT_CLIENT_CREDENTIALS && auth->token_url == NULL)
        document_error(compiler->document, keys.token_url, NULL, "gives no URL");
    auth->headers = compiler_keep(compiler, &lines);
}

void auth_free(struct auth *auth)
{
    signing_key_free(auth->key);
}

void auth_write_identity(const struct auth *auth, struct buf *out)
{
    const char *const facts[] = {auth->token_url, auth->client.id, auth->scope, auth->subject};

    for (size_t i = 0; i < COUNT_OF(facts); i++)
        buf_printf(out, "%s\n", facts[i] ? facts[i] : "");
    text_join(out, auth->params);
}

/* Requests */

void auth_apply(const struct auth *auth, const struct operation *op, struct vendor_request *request)
{
    for (const char **pair = auth->query; pair != NULL && pair[0] != NULL; pair += 2)
        query_add(&request->url, pair[0], pair[1]);
    if (auth->headers != NULL)
        buf_puts(&request->headers, auth->headers);
    if (op->app_token != NULL)
        request_add_bearer(request, op->app_token);
    if (auth->sigv4 != NULL)
        sigv4_sign(auth->sigv4, clock_wall(), request);
}

/* RFC 7523: the JWT is either the grant itself, or the proof of the client that asks for one. */
static bool sign_assertion(const struct auth *auth, struct buf *out)
{
    bool is_grant = auth->grant == GRANT_JWT;
    json_int_t now = clock_wall() / 1000;
    uint8_t random[16];
    char id[2 * sizeof(random) + 1];

    random_bytes(random, sizeof(random));
    hex_encode(id, random, sizeof(random));

    json_t *header = json_pack("{s:s*}", "kid", auth->key_id);
    json_t *claims = json_pack("{s:s, s:s*, s:s, s:s*, s:I, s:I, s:s*}", "iss", auth->client.id,
                               "sub", is_grant ? auth->subject : auth->client.id, "aud",
                               auth->token_url, "scope", is_grant ? auth->scope : NULL, "iat", now,
                               "exp", now + ASSERTION_LIFE_S, "jti", is_grant ? NULL : id);
    bool made = jwt_sign(out, auth->key, header, claims);

    json_decref(header);
    json_decref(claims);
    return made;
}

bool auth_build_token_request(const struct auth *auth, struct vendor_request *request,
                              struct fault *fault)
{
    struct buf assertion = {0};

    if (auth->key != NULL && !sign_assertion(auth, &assertion))
        return fault_set(fault, FAULT_PROVIDER_MISCONFIGURED,
                         "The provider's private key cannot sign. Check the key.");

    /* clang-format off */
    const char *const jwt_form[] = {
        "grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer",
        "assertion", assertion.data,
        NULL,
    };
    const char *const client_form[] = {
        "grant_type", "client_credentials",
        "scope", auth->scope,
        "client_assertion_type",
        auth->key ? "urn:ietf:params:oauth:client-assertion-type:jwt-bearer" : NULL,
        "client_assertion", assertion.data,
        NULL,
    };
    /* clang-format on */

    if (auth->grant == GRANT_JWT)
        request_send_oauth_form(request, auth->token_url, &(struct oauth_client){0}, jwt_form);
    else
        request_send_oauth_form(request, auth->token_url, &auth->client, client_form);
    request_add_to_form(request, auth->params);
    buf_free(&assertion);
    return true;
}

/* The engine does not know the assertion, which is a credential for as long as it lasts. */
static bool echoes_assertion(const struct vendor_request *request, const char *message)
{
    const char *assertion = strstr(buf_text(&request->body), "assertion=");
    const char *signature = assertion ? memrchr(assertion, '.', strcspn(assertion, "&")) : NULL;

    return signature != NULL &&
           memmem(message, strlen(message), signature, MIN(strcspn(signature, "&"), 16)) != NULL;
}

void auth_read_token(const struct operation *op, const struct vendor_reply *reply,
                     struct result *result)
{
    const json_t *members = result_take_oauth_reply(result, op, reply);

    if (members != NULL)
        result_take_oauth_tokens(result, members);
    if (result->message != NULL && echoes_assertion(reply->request, result->message))
        result->message = NULL;

    /* A new token is got the same way as the first, so a refresh token has no use. */
    mem_free(result->tokens.refresh);
    result->tokens.refresh = NULL;
    result->tokens.refresh_expires_at = 0;
}
