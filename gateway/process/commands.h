/*
 * The commands that run a configuration. Each takes over the caller's reference to it, and returns
 * the exit status.
 */
#ifndef IDMUX_PROCESS_COMMANDS_H
#define IDMUX_PROCESS_COMMANDS_H

#include "gateway/config/config.h"

/* Runs until SIGTERM or SIGINT. */
int serve(const char *path, struct config *config);

/* Prints a line for Redis and for each provider. */
int probe(struct config *config);

/* Reads one user, or for a bare provider name the top of its list, and prints each step. */
int try_user(struct config *config, const char *id);

#endif
