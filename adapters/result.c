/* Freeing what an adapter has put into a result. */
#include "adapters/adapter.h"

#include "gateway/base/mem.h"

void tokens_free(struct tokens *tokens)
{
    mem_free(tokens->access);
    mem_free(tokens->refresh);
    *tokens = (struct tokens){0};
}

void result_free(struct result *result)
{
    json_decref(result->user);
    json_decref(result->users);
    json_decref(result->carry);
    mem_free(result->next_token);
    mem_free(result->subject);
    tokens_free(&result->tokens);
    *result = (struct result){.total = -1};
}
