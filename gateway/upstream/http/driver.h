/* Runs libcurl's handles on this thread's loop. */
#ifndef IDMUX_UPSTREAM_HTTP_DRIVER_H
#define IDMUX_UPSTREAM_HTTP_DRIVER_H

#include <curl/curl.h>

/* The start of whatever a handle's CURLOPT_PRIVATE points to. */
struct driven {
    CURL *handle;
    void (*finished)(struct driven *driven, CURLcode code);
};

void driver_add(struct driven *driven);

/* Ends an exchange that is under way, and calls its `finished` with `code`. */
void driver_end(struct driven *driven, CURLcode code);

void driver_stop(void);

#endif
