#include "gateway/store/scripts.h"

#define COMPARE                                                                                    \
    "local v = redis.call('GET', KEYS[1]) "                                                        \
    "if v and v:sub(-#ARGV[1]) ~= ARGV[1] then return false end "

const char script_compare_and_set[] =
    COMPARE "return redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])";
const char script_compare_and_pexpire[] = COMPARE "return redis.call('PEXPIRE', KEYS[1], ARGV[2])";
const char script_compare_and_del[] = COMPARE "return redis.call('DEL', KEYS[1])";

/*
 * The SET has a condition that is false, so it stores nothing. Within a script Redis checks for a
 * read-only replica before it checks its disk, its replicas and its memory, so those three refusals
 * come only from a primary. The script is atomic: the server cannot change its role halfway.
 */
const char script_get_from_primary[] =
    "local v = redis.call('GET', KEYS[1]) "
    "local never = v and 'NX' or 'XX' "
    "local r = redis.pcall('SET', KEYS[1], '', never) "
    "local e = type(r) == 'table' and r.err "
    "if e and not (e:find('MISCONF') or e:find('NOREPLICAS') or e:find('OOM')) then return r end "
    "return v";

void script_start(struct command *command, const char *script, const char *name)
{
    command_start(command, "EVAL");
    command_add_text(command, script);
    command_add_text(command, "1");
    command_add_text(command, name);
}
