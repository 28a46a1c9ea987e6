/* GET /console: console.html, which the build embeds. It is the same for everyone. */
#include <assert.h>
#include <pthread.h>

#include "gateway/api/routes/handlers.h"
#include "gateway/base/crypto.h"
#include "gateway/base/text.h"

extern const char embedded_console_html[];

static struct buf page, policy;

/* Allows the page's one element of this kind, by the hash of its content. */
static void allow(const char *directive, const char *open_tag, const char *close_tag)
{
    const char *start = strstr(buf_text(&page), open_tag);
    const char *end = strstr(buf_text(&page), close_tag);
    uint8_t digest[DIGEST_SIZE];

    assert(start != NULL && end != NULL && start < end);
    start += strlen(open_tag);
    sha256(digest, start, (size_t)(end - start));

    buf_printf(&policy, "; %s 'sha256-", directive);
    base64_encode(&policy, digest, sizeof(digest), BASE64_STANDARD);
    buf_putc(&policy, '\'');
}

static void prepare(void)
{
    /* A browser hashes the text with LF line ends, whatever the checkout had. */
    buf_puts(&page, embedded_console_html);
    buf_replace(&page, "\r\n", "\n");

    buf_puts(&policy, "default-src 'none'; connect-src 'self'; img-src data:; base-uri 'none'; "
                      "form-action 'none'; frame-ancestors 'none'; "
                      "require-trusted-types-for 'script'; trusted-types 'none'");
    allow("style-src", "<style>", "</style>");
    allow("script-src", "<script type=\"module\">", "</script>");
}

void handle_console(struct api_request *request)
{
    static pthread_once_t prepared = PTHREAD_ONCE_INIT;

    pthread_once(&prepared, prepare);
    http_add_header(request->http, "Content-Type", "text/html; charset=utf-8");
    http_add_header(request->http, "Content-Security-Policy", policy.data);
    http_add_header(request->http, "X-Content-Type-Options", "nosniff");
    http_add_header(request->http, "Referrer-Policy", "no-referrer");
    http_add_header(request->http, "Cache-Control", "no-store");
    buf_add(api_reply_body(request), page.data, page.len);
    api_reply(request, 200);
}
