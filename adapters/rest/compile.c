/* Compiles a description's top level, and says what the provider can do and whose users it has. */
#include "adapters/rest/description.h"

#include "adapters/rest/list.h"
#include "adapters/rest/read.h"
#include "adapters/rest/update.h"
#include "gateway/base/text.h"

struct login_keys {
    const struct node *issuer;
    const char *subject_claim;
};

static const struct setting login_settings[] = {
    {SETTING(struct login_keys, issuer, SETTING_NODE)},
    {SETTING(struct login_keys, subject_claim, SETTING_TEXT)},
    {0},
};

static bool compile_base_url(struct compiler *compiler, const struct node *file,
                             struct vendor *vendor)
{
    if (vendor->base_url == NULL)
        vendor->base_url = template_expand_url(compiler, node_child(file, "base_url"));
    if (vendor->base_url == NULL)
        return document_error(compiler->document, compiler->provider, "base_url",
                              "missing; give the URL that the vendor assigned");

    char *url = pool_strdup(compiler->document->pool, vendor->base_url);
    for (size_t len = strlen(url); len > 0 && url[len - 1] == '/';)
        url[--len] = '\0';
    compiler->base_url = url;
    return true;
}

static void compile_login(struct compiler *compiler, const struct node *node, struct vendor *vendor)
{
    struct login_keys keys = {0};

    if (node != NULL && settings_read_into(compiler->document, node, login_settings, &keys)) {
        vendor->login_issuer = template_expand_url(compiler, keys.issuer);
        vendor->login_subject_claim = keys.subject_claim;
    }
}

/* Each text goes with its length, so that two different trees never give the same bytes. */
static void write_tree(struct document *document, const struct node *node, struct buf *out)
{
    const char *text = node && node->type == NODE_TEXT ? document_text(document, node) : NULL;

    if (text != NULL)
        buf_printf(out, "%zu%c%s", strlen(text), node->quoted ? '"' : ':', text);
    buf_putc(out, '(');
    for (const struct node *child = node ? node->first : NULL; child != NULL; child = child->next) {
        if (child->key != NULL)
            buf_printf(out, "%zu=%s", strlen(child->key), child->key);
        write_tree(document, child, out);
    }
    buf_putc(out, ')');
}

/*
 * Sessions last as long as an id means the same user. Of a built-in type only the overrides count,
 * so that a release which improves its description logs nobody out. The engine adds the base URL
 * and the declared settings.
 */
static const char *make_identity(struct compiler *compiler,
                                 const struct described_adapter *described, const struct auth *auth)
{
    const struct node *own = described->built_in ? compiler->provider : described->root;
    struct buf facts = {0};

    auth_write_identity(auth, &facts);
    write_tree(compiler->document, node_child(own, "headers"), &facts);
    write_tree(compiler->document, node_child(own, "read"), &facts);
    write_tree(compiler->document, node_child(node_child(own, "user"), "subject"), &facts);
    return compiler_keep(compiler, &facts);
}

/* A cached profile depends on all that shapes it. A new fixed key may belong to another tenant. */
static const char *make_cache_fingerprint(struct compiler *compiler, const struct node *root,
                                          const struct auth *auth)
{
    static const char *const keys[] = {"headers", "read", "read_many", "user", "errors"};
    struct buf facts = {0};

    for (size_t i = 0; i < COUNT_OF(keys); i++)
        write_tree(compiler->document, node_child(root, keys[i]), &facts);

    buf_puts(&facts, auth->headers ? auth->headers : "");
    text_join(&facts, auth->query);
    for (size_t i = 0; auth->grant == GRANT_NONE && i < compiler->setting_count; i++)
        buf_printf(&facts, "\n%s", compiler->values[i] && !auth->sigv4 ? compiler->values[i] : "");
    return compiler_keep(compiler, &facts);
}

static void state_operations(const struct description *description, struct capabilities *can)
{
    can->operations = BIT(OP_READ);
    can->operations |= description->read_many ? BIT(OP_READ_MANY) : 0;
    can->operations |= description->list ? BIT(OP_LIST) : 0;
    can->operations |= description->update ? BIT(OP_UPDATE) : 0;
    can->operations |= description->auth.grant != GRANT_NONE ? BIT(OP_APP_TOKEN) : 0;
    can->operations |= list_has_everyone(description->list) ? 0 : BIT(OP_PROBE);
}

/* The common headers are compiled for each request, and their mistakes should be told only once. */
static bool check_top_level(struct compiler *compiler, const struct node *root)
{
    struct document *document = compiler->document;
    size_t errors_before = document->errors->len;
    struct buf lines = {0};

    headers_compile(compiler, node_child(root, "headers"), &lines);
    if (headers_have(buf_text(&lines), "Authorization"))
        document_error(document, node_child(root, "headers"), NULL,
                       "Authorization goes under auth.headers, where it is kept secret");
    buf_free(&lines);

    if (node_child(root, "read") == NULL)
        document_error(document, compiler->provider, "read",
                       "missing; add one such as {path: \"/people/{subject}\"}");
    if (node_child(root, "user") == NULL)
        document_error(document, compiler->provider, "user",
                       "missing; add a mapping such as {subject: id, email: mail}");
    return document->errors->len == errors_before;
}

bool description_compile(const struct adapter *adapter, struct vendor *vendor,
                         struct document *document, const struct node *provider)
{
    const struct described_adapter *described = (const struct described_adapter *)adapter;
    const struct node *root = described->root, *headers = node_child(root, "headers");
    struct description *description = vendor->settings;
    struct capabilities *can = &vendor->capabilities;
    size_t errors_before = document->errors->len;
    struct compiler compiler = {document, provider, adapter->settings, description->values,
                                described->declared_count};

    if (!compile_base_url(&compiler, described->file, vendor) || !check_top_level(&compiler, root))
        return false;

    auth_compile(&compiler, node_child(root, "auth"), &description->auth);
    description->user = user_map_compile(document, node_child(root, "user"));
    description->errors = error_rules_compile(&compiler, root);
    description->subject_pattern =
        read_compile_pattern(document, node_child(root, "subject_pattern"));
    read_compile(&compiler, node_child(root, "read"), headers, &description->read);
    description->read_many =
        read_many_compile(&compiler, node_child(root, "read_many"), headers, can);
    description->list = list_compile(&compiler, root, description->user, can);
    description->update = update_compile(&compiler, root, description, can);
    compile_login(&compiler, node_child(described->file, "login"), vendor);
    if (document->errors->len > errors_before)
        return false;

    state_operations(description, can);
    vendor->token_url = description->auth.token_url;
    vendor->secrets = compiler.secrets;
    vendor->identity = make_identity(&compiler, described, &description->auth);
    vendor->cache_fingerprint = make_cache_fingerprint(&compiler, root, &description->auth);
    return true;
}
