#include "gateway/base/cpus.h"

#include <sched.h>

int cpus_usable(void)
{
    cpu_set_t cpus;

    return sched_getaffinity(0, sizeof(cpus), &cpus) == 0 ? CPU_COUNT(&cpus) : 1;
}
