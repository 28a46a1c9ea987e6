/*
 * Holds the current configuration, and reloads it on request or when a file that it names changes.
 */
#ifndef IDMUX_PROCESS_RELOAD_H
#define IDMUX_PROCESS_RELOAD_H

#include "gateway/config/config.h"

/* Takes the caller's hold on `config`. `path` must live as long as the process. */
void reload_start(const char *path, struct config *config);
void reload_stop(void);

const struct config *reload_config(void);

/* A configuration with any error in it is logged, and the old one stays. */
void reload_now(void);

#endif
