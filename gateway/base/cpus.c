#include "gateway/base/cpus.h"

#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "gateway/base/buf.h"
#include "gateway/base/mem.h"
#include "gateway/base/text.h"

enum cgroup_version { CGROUP_V1, CGROUP_V2 };

/* Whether a list such as `rw,cpu,cpuacct` names the CPU controller. Destroys the list. */
static bool names_cpu(char *list)
{
    while (list != NULL) {
        if (text_is(strsep(&list, ","), "cpu"))
            return true;
    }
    return false;
}

/* The number that is the file's word at `index`. It is 0 for `max` and if there is none. */
static long long read_number(const char *directory, const char *name, int index)
{
    char path[PATH_MAX], line[64];
    int len = snprintf(path, sizeof(path), "%s/%s", directory, name);
    FILE *file = len < (int)sizeof(path) ? fopen(path, "re") : NULL;

    if (file == NULL)
        return 0;

    char *rest = fgets(line, sizeof(line), file);
    fclose(file);

    while (index-- > 0)
        strsep(&rest, " ");
    return rest != NULL ? strtoll(rest, NULL, 10) : 0;
}

static int quota_of(const char *directory, enum cgroup_version version)
{
    bool v2 = version == CGROUP_V2;
    long long quota = read_number(directory, v2 ? "cpu.max" : "cpu.cfs_quota_us", 0);
    long long period = read_number(directory, v2 ? "cpu.max" : "cpu.cfs_period_us", v2 ? 1 : 0);

    return quota > 0 && period > 0 ? (int)MIN((quota - 1) / period + 1, INT_MAX) : INT_MAX;
}

/* A mount shows the hierarchy from `root` down, which in a container is often its own cgroup. */
static int quota_in_mount(const char *mount_point, const char *root, const char *cgroup,
                          enum cgroup_version version)
{
    size_t root_len = text_is(root, "/") ? 0 : strlen(root);
    struct buf directory = {0};
    int least = INT_MAX;

    /* A cgroup outside the process's cgroup namespace has a path that starts with `/..`. */
    if (strncmp(cgroup, root, root_len) != 0 || strchr("/", cgroup[root_len]) == NULL ||
        text_starts(cgroup + root_len, "/.."))
        return INT_MAX;

    buf_printf(&directory, "%s%s/", mount_point, cgroup + root_len);
    for (char *slash; (slash = strrchr(directory.data + strlen(mount_point), '/')) != NULL;) {
        *slash = '\0';

        int quota = quota_of(directory.data, version);
        least = MIN(least, quota);
    }
    buf_free(&directory);
    return least;
}

/* In mountinfo, a blank or a backslash in a path is a backslash and three octal digits. */
static char *unescape(char *path)
{
    char *out = path;

    for (const char *in = path; *in != '\0'; out++) {
        if (in[0] == '\\' && strspn(in + 1, "01234567") >= 3) {
            *out = (char)((in[1] - '0') << 6 | (in[2] - '0') << 3 | (in[3] - '0'));
            in += 4;
        } else {
            *out = *in++;
        }
    }
    *out = '\0';
    return path;
}

/* A line is `ID PARENT DEVICE ROOT MOUNT-POINT ... - TYPE SOURCE OPTIONS`. */
static int quota_in_hierarchy(const char *mountinfo_file, const char *cgroup,
                              enum cgroup_version version)
{
    FILE *file = fopen(mountinfo_file, "re");
    char *line = NULL;
    size_t size = 0;
    int least = INT_MAX;

    if (file == NULL)
        return INT_MAX;

    while (getline(&line, &size, file) > 0) {
        char *rest = line, *tail = strstr(line, " - ");

        for (int i = 0; i < 3; i++)
            strsep(&rest, " ");

        char *root = strsep(&rest, " "), *mount_point = strsep(&rest, " ");
        if (tail == NULL || mount_point == NULL)
            continue;

        tail += strlen(" - ");
        const char *type = strsep(&tail, " ");
        strsep(&tail, " ");
        if (version == CGROUP_V2 ? text_is(type, "cgroup2")
                                 : text_is(type, "cgroup") && names_cpu(strsep(&tail, "\n"))) {
            int quota = quota_in_mount(unescape(mount_point), unescape(root), cgroup, version);
            least = MIN(least, quota);
        }
    }
    free(line);
    fclose(file);
    return least;
}

/* A line is `ID:CONTROLLERS:PATH`, and that of version 2 names no controller. */
int cpus_quota(const char *cgroup_file, const char *mountinfo_file)
{
    FILE *file = fopen(cgroup_file, "re");
    char *line = NULL;
    size_t size = 0;
    int least = INT_MAX;

    if (file == NULL)
        return INT_MAX;

    while (getline(&line, &size, file) > 0) {
        char *rest = line;

        strsep(&rest, ":");
        char *controllers = strsep(&rest, ":"), *cgroup = strsep(&rest, "\n");
        if (cgroup == NULL)
            continue;

        enum cgroup_version version = *controllers == '\0' ? CGROUP_V2 : CGROUP_V1;
        if (version == CGROUP_V2 || names_cpu(controllers)) {
            int quota = quota_in_hierarchy(mountinfo_file, cgroup, version);
            least = MIN(least, quota);
        }
    }
    free(line);
    fclose(file);
    return least;
}

int cpus_usable(void)
{
    static int usable;

    if (usable == 0) {
        cpu_set_t cpus;
        int allowed = sched_getaffinity(0, sizeof(cpus), &cpus) == 0 ? CPU_COUNT(&cpus) : 1;
        int quota = cpus_quota("/proc/self/cgroup", "/proc/self/mountinfo");

        usable = MIN(allowed, quota);
    }
    return usable;
}
