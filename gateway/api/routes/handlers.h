/* The routes' handlers. Each gets a request whose caller, scope and input have been checked. */
#ifndef IDMUX_API_ROUTES_HANDLERS_H
#define IDMUX_API_ROUTES_HANDLERS_H

#include "gateway/api/request.h"

/* read.c */
handler_fn handle_read, handle_me;

/* auth.c */
handler_fn handle_auth;

/* batch.c */
handler_fn handle_batch;

/* list.c */
handler_fn handle_list;

/* write.c */
handler_fn handle_create, handle_update, handle_credentials, handle_invalidate;

/* tokens.c */
handler_fn handle_token_issue, handle_token_revoke;

/* session.c */
handler_fn handle_login, handle_logout;

/* user_sessions.c */
handler_fn handle_sessions_list, handle_sessions_end, handle_session_end;

/* backchannel.c */
handler_fn handle_backchannel_logout;

/* providers.c */
handler_fn handle_providers;

/* proxy.c */
handler_fn handle_proxy;

/* status.c */
handler_fn handle_health, handle_ready, handle_metrics;

/* openapi.c */
handler_fn handle_openapi;

/* console.c */
handler_fn handle_console;

#endif
