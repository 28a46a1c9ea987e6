/*
 * `idmux try`: makes one read past the cache, and prints the request, the reply and the
 * user that results. It is for whoever writes a description.
 */
#include "gateway/process/commands.h"

#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "adapters/common/user_map.h"
#include "gateway/base/log.h"
#include "gateway/base/text.h"
#include "gateway/process/runtime.h"
#include "gateway/store/store.h"
#include "gateway/upstream/discovery.h"
#include "gateway/upstream/http/transport.h"
#include "gateway/upstream/scrub.h"

#define REDACTED "[redacted]"

enum { LISTED = 2, TEXT_SHOWN_MAX = 2000 };

struct trial {
    const struct provider *provider;
    const char *subject; /* NULL to list */
    char *app_token;
    bool succeeded;
};

/* A line for each value that did not fit its field. They are printed after the users. */
static struct buf misfits;

static void note_misfit(const struct field_name *name, const char *path, const char *expected)
{
    buf_printf(&misfits, "The value at `%s` was dropped: `%s%s%s` expects %s.%s\n", path,
               field_names[name->field], name->part ? "." : "", name->part ? name->part : "",
               expected, name->field == FIELD_STATUS ? " The user counts as disabled." : "");
}

/* Nothing here knows a user's password hash or token, but it can be told by its name. */
static void write_indented(struct buf *out, json_t *value, int depth)
{
    bool is_object = json_is_object(value), first = true;
    const char *name;
    json_t *member;
    size_t i;

    if (json_object_size(value) + json_array_size(value) == 0) {
        json_write(out, value);
        return;
    }

    buf_putc(out, is_object ? '{' : '[');
    json_object_foreach (value, name, member) {
        buf_printf(out, "%s\n%*s", first ? "" : ",", 2 * depth + 2, "");
        json_quote(out, name);
        buf_puts(out, ": ");
        if (attribute_is_secret(name) && json_text(member) != NULL)
            json_quote(out, REDACTED);
        else
            write_indented(out, member, depth + 1);
        first = false;
    }
    json_array_foreach (value, i, member) {
        buf_printf(out, "%s\n%*s", i == 0 ? "" : ",", 2 * depth + 2, "");
        write_indented(out, member, depth + 1);
    }
    buf_printf(out, "\n%*s%c", 2 * depth, "", is_object ? '}' : ']');
}

/* Prints and frees the text. A vendor's control characters must not reach the terminal. */
static void print_scrubbed(struct buf *text, const struct provider *provider,
                           const struct operation *op)
{
    scrub(text, provider, op);
    for (size_t i = 0; i < text->len; i++) {
        unsigned char c = (unsigned char)text->data[i];

        putchar((c < ' ' && c != '\n') || c == 0x7f ? '?' : c);
    }
    buf_free(text);
}

static void write_header(struct buf *out, char mark, const char *name, const char *value)
{
    bool hidden = strcasecmp(name, "Authorization") == 0 || strcasestr(name, "cookie") != NULL ||
                  attribute_is_secret(name);

    buf_printf(out, "%c %s: %s\n", mark, name, hidden ? REDACTED : value);
}

static void write_request(struct buf *out, const struct vendor_request *request, bool with_body)
{
    char *lines = mem_strdup(buf_text(&request->headers)), *rest = lines, *line;

    buf_printf(out, "> %s %s\n", request->method, request->url.data);
    while ((line = strsep(&rest, "\n")) != NULL && line[0] != '\0') {
        const char *name = strsep(&line, ":");

        write_header(out, '>', name, line ? line + strspn(line, " ") : "");
    }
    if (request->body.len > 0)
        buf_printf(out, "%s\n", with_body ? request->body.data : REDACTED);
    mem_free(lines);
}

static void write_reply(struct buf *out, const struct attempt *attempt,
                        const struct vendor_reply *reply, bool with_body)
{
    struct buf text = {0};

    buf_printf(out, "\n< %d\n", reply->status);
    for (const char *name = reply->headers; *name != '\0';) {
        const char *value = name + strlen(name) + 1;

        write_header(out, '<', name, value);
        name = value + strlen(value) + 1;
    }

    if (!with_body) {
        buf_puts(out, REDACTED);
    } else if (reply->json != NULL) {
        write_indented(out, reply->json, 0);
    } else {
        /* It is scrubbed before it is cut, which could split a secret. */
        buf_add(&text, reply->body, reply->body_len);
        scrub(&text, attempt->provider, attempt->op);
        buf_add(out, text.data, MIN(text.len, TEXT_SHOWN_MAX));
        buf_free(&text);
    }
    buf_putc(out, '\n');
}

/* Both bodies of a token request hold credentials that the provider's secrets do not cover. */
static void print_exchange(const struct attempt *attempt, const struct vendor_request *request,
                           const struct vendor_reply *reply)
{
    bool with_bodies = attempt->op->kind != OP_APP_TOKEN;
    struct buf text = {0};

    write_request(&text, request, with_bodies);
    if (reply != NULL)
        write_reply(&text, attempt, reply, with_bodies);
    buf_putc(&text, '\n');
    print_scrubbed(&text, attempt->provider, attempt->op);
}

static bool write_user(struct buf *out, const struct provider *provider, json_t *user)
{
    struct buf text = {0};

    if (user_why_unreadable(user) != NULL) {
        buf_printf(out, "FAILED: %s\n", user_why_unreadable(user));
        return false;
    }
    user_write(&text, provider->name, user);

    json_t *shown = json_read(text.data, text.len, JSON_READ_LENIENT, NULL);
    write_indented(out, shown, 0);
    buf_putc(out, '\n');
    json_decref(shown);
    buf_free(&text);
    return true;
}

static void on_result(void *arg, struct result *result)
{
    struct trial *trial = arg;
    const struct fault *fault = &result->fault;
    struct buf text = {0};

    trial->succeeded = fault->code == FAULT_NONE;
    if (!trial->succeeded) {
        buf_printf(&text, "FAILED: %s: %s\n", fault_name(fault->code), fault->detail);
        if (fault->provider_message[0] != '\0')
            buf_printf(&text, "The provider says: %s\n", fault->provider_message);
    } else if (trial->subject != NULL) {
        buf_puts(&text, "The user:\n");
        write_user(&text, trial->provider, result->user);
    } else {
        buf_printf(&text, "The users (%zu):\n", json_array_size(result->users));
        for (size_t i = 0; i < json_array_size(result->users); i++)
            trial->succeeded &=
                write_user(&text, trial->provider, json_array_get(result->users, i));
        if (result->total >= 0)
            buf_printf(&text, "The total is %lld.\n", (long long)result->total);
        buf_puts(&text, result->next_token ? "A next page follows.\n" : "");
    }
    buf_puts(&text, buf_text(&misfits));
    buf_free(&misfits);
    print_scrubbed(&text, trial->provider, &(struct operation){.app_token = trial->app_token});
}

static void call(struct trial *trial)
{
    static const struct query everyone;
    struct operation op = {OP_READ, .subject = trial->subject, .app_token = trial->app_token};

    if (trial->subject == NULL) {
        op.kind = OP_LIST;
        op.query = &everyone;
        op.limit = MIN(LISTED, trial->provider->vendor.capabilities.page_size);
        op.by_token = trial->provider->vendor.capabilities.paging == PAGING_TOKEN;
    }
    discovery_call(&(struct vendor_call){trial->provider, op}, on_result, trial);
}

static void on_app_token(void *arg, struct result *result)
{
    struct trial *trial = arg;

    trial->app_token = mem_strdup(result->tokens.access);
    if (result->fault.code == FAULT_NONE)
        call(trial);
    else
        on_result(trial, result);
}

static bool choose(struct config *config, const char *id, struct trial *trial)
{
    size_t len = strcspn(id, ":");

    trial->provider = config_provider(config, id, len);
    trial->subject = id[len] == ':' ? id + len + 1 : NULL;

    if (trial->provider == NULL)
        fprintf(stderr, "idmux: there is no provider \"%.*s\"; write the id as in %s:42\n",
                (int)len, id, config->providers[0].name);
    else if (trial->subject != NULL &&
             (!subject_is_valid(trial->subject) || !utf8_valid(id, strlen(id))))
        fprintf(stderr, "idmux: the vendor's id of a user must follow the colon\n");
    else
        return true;
    return false;
}

static void run(struct config *config, struct trial *trial)
{
    log_set_level(LOG_OFF);
    http_transport_observe(print_exchange);
    user_map_observe(note_misfit);
    store_start();
    store_configure(config);
    discovery_start();

    if (provider_can(trial->provider, OP_APP_TOKEN))
        discovery_call(&(struct vendor_call){trial->provider, {OP_APP_TOKEN}}, on_app_token, trial);
    else
        call(trial);

    store_wind_down();
    runtime_finish_thread();
    discovery_stop();
    store_stop();
}

int try_user(struct config *config, const char *id)
{
    struct trial trial = {0};

    if (choose(config, id, &trial))
        run(config, &trial);
    mem_free(trial.app_token);
    config_release(config);
    return trial.succeeded ? EXIT_SUCCESS : EXIT_FAILURE;
}
