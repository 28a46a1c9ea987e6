#include "gateway/api/write_user.h"

#include "gateway/users/read.h"
#include "gateway/users/write.h"

struct write_request {
    struct api_request *request;
    written_fn *done;
};

static void on_written(void *arg, struct result *result)
{
    struct write_request *write = arg;

    if (result->fault.code != FAULT_NONE)
        api_fail(write->request, &result->fault);
    else
        write->done(write->request, result);
    mem_free(write);
}

void write_user(struct api_request *request, struct operation op, written_fn *done)
{
    struct vendor_call call = {request->provider, op};
    struct fault fault;

    call.op.subject = request->subject;
    if (!upstream_accepts(&call, &fault) ||
        (op.kind != OP_CREATE && !users_may_exist(request->provider, request->subject, &fault))) {
        api_fail(request, &fault);
        return;
    }
    if (!api_may_wait(request))
        return;

    struct write_request *write = NEW(struct write_request);
    *write = (struct write_request){request, done};
    users_write(&call, on_written, write);
}
