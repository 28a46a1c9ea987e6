/* Runs libcurl's handles on this thread's loop, with one pool of connections among them. */
#ifndef IDMUX_UPSTREAM_DRIVER_H
#define IDMUX_UPSTREAM_DRIVER_H

#include <curl/curl.h>

/* The start of whatever a handle's CURLOPT_PRIVATE points to. */
struct driven {
    CURL *handle;
    void (*finished)(struct driven *driven, CURLcode code);
};

void driver_add(struct driven *driven);
void driver_stop(void);

#endif
