/*
 * The Lua scripts that read and write records and locks. Managed services put a proxy in front of
 * Redis that checks a script's text, so every call names its command literally, takes its key
 * straight from KEYS, and lists its arguments one by one.
 */
#ifndef IDMUX_STORE_SCRIPTS_H
#define IDMUX_STORE_SCRIPTS_H

#include "gateway/redis/protocol.h"

/*
 * These run their command unless the key holds a value that does not end with the first argument.
 * Then the reply is nil. The further arguments are the command's own.
 */
extern const char script_compare_and_set[];     /* the value, and its life in milliseconds */
extern const char script_compare_and_pexpire[]; /* milliseconds */
extern const char script_compare_and_del[];

/* GET, but a replica refuses it with READONLY. */
extern const char script_get_from_primary[];

/* Starts a command that runs `script` on the key `name`, with the arguments added after this. */
void script_start(struct command *command, const char *script, const char *name);

#endif
