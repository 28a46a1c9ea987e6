#include "gateway/api/read_user.h"

#include "gateway/users/session_profile.h"

static struct profile *get_cached(const struct api_request *request)
{
    return request->session ? session_profile_get_cached(request->provider, request->session)
                            : users_get_cached(request->provider, request->subject);
}

void read_user(struct api_request *request, enum read_mode mode, user_reply_fn *reply,
               outcome_fn *on_read)
{
    struct profile *profile = mode == READ_CACHED ? get_cached(request) : NULL;
    struct fault fault;

    if (profile != NULL) {
        reply(request, profile, FROM_MEMORY, NULL);
        item_release(profile);
    } else if (!users_may_exist(request->provider, request->subject, &fault)) {
        api_fail(request, &fault);
    } else if (!api_may_wait(request)) {
        return;
    } else if (request->session != NULL) {
        session_profile_read(request->provider, request->session, mode, on_read, request);
    } else {
        users_read(request->provider, request->subject, mode, on_read, request);
    }
}
