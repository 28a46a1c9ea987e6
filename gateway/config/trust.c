#include "gateway/config/trust.h"

#include <stdlib.h>

#include <openssl/err.h>
#include <openssl/pem.h>

/* As with curl(1), an intermediate authority may be trusted without its root. */
static X509_STORE *store_new(void)
{
    X509_STORE *store = X509_STORE_new();

    if (store == NULL)
        abort();
    X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN);
    return store;
}

X509_STORE *trust_system(X509_STORE **store)
{
    if (*store == NULL) {
        *store = store_new();
        X509_STORE_set_default_paths(*store);
    }
    return *store;
}

X509_STORE *trust_from_pem(const char *pem)
{
    BIO *input = BIO_new_mem_buf(pem, -1);
    /* The empty passphrase keeps OpenSSL from asking the terminal for one. */
    STACK_OF(X509_INFO) *items = PEM_X509_INFO_read_bio(input, NULL, NULL, "");
    X509_STORE *store = store_new();
    int added = 0;

    for (int i = 0; i < sk_X509_INFO_num(items); i++) {
        const X509_INFO *item = sk_X509_INFO_value(items, i);

        added += item->x509 != NULL && X509_STORE_add_cert(store, item->x509) == 1;
    }
    sk_X509_INFO_pop_free(items, X509_INFO_free);
    BIO_free(input);
    ERR_clear_error();

    if (added > 0)
        return store;
    X509_STORE_free(store);
    return NULL;
}
