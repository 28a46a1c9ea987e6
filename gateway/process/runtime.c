#include "gateway/process/runtime.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <curl/curl.h>
#ifdef IDMUX_MIMALLOC
#include <mimalloc.h>
#endif

#include "gateway/base/text.h"
#include "gateway/store/context.h"
#include "gateway/upstream/http/transfer.h"

void runtime_start(void)
{
    /* The limit alone does not stop a dump that is piped to a handler. */
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    prctl(PR_SET_DUMPABLE, 0);
    signal(SIGPIPE, SIG_IGN);

    /* Log rotation scripts send these out of habit, and by default they end the process. */
    signal(SIGUSR1, SIG_IGN);
    signal(SIGUSR2, SIG_IGN);

#ifdef IDMUX_MIMALLOC
    /* By default it commits 32 MiB at a time, which counts against RLIMIT_DATA even if unused. */
    mi_option_disable(mi_option_eager_commit);

    /* Free pages go back to the kernel after 25 ms by default, only to be faulted in again. */
    mi_option_set(mi_option_decommit_delay, 1000);
#endif

    json_set_alloc_funcs(mem_alloc, mem_free);
    json_object_seed(0);
    if (curl_global_init_mem(CURL_GLOBAL_DEFAULT, mem_alloc, mem_free, mem_realloc, mem_strdup,
                             mem_calloc) != CURLE_OK)
        abort();
}

void runtime_finish_thread(void)
{
    loop_finish();
    loop_run();

    store_context_set(NULL);
    loop_finish();
    loop_run();

    transfer_thread_stop();
    crypto_thread_stop();
}

void runtime_notify(const char *state)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    if (path == NULL || strlen(path) >= sizeof(address.sun_path))
        return;

    text_copy(address.sun_path, sizeof(address.sun_path), path);
    if (path[0] == '@')
        address.sun_path[0] = '\0';

    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd >= 0) {
        sendto(fd, state, strlen(state), 0, (struct sockaddr *)&address,
               (socklen_t)(offsetof(struct sockaddr_un, sun_path) + strlen(path)));
        close(fd);
    }
}
