/* The CPU quota, from files laid out as the kernel lays out /proc and the cgroup file systems. */
#include "tests/unit/unit.h"

#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "gateway/base/cpus.h"

#define OTHER_MOUNT "22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw\n"
#define V2_MOUNT "30 22 0:26 / v2 rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"

static char scratch[64];

static int enter_scratch(void **state)
{
    snprintf(scratch, sizeof(scratch), "/tmp/idmux-cpus-XXXXXX");
    return mkdtemp(scratch) != NULL ? chdir(scratch) : -1;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *cursor)
{
    return remove(path);
}

static int remove_scratch(void **state)
{
    return nftw(scratch, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

static void put(const char *path, const char *text)
{
    char parent[PATH_MAX];

    for (const char *slash = path; (slash = strchr(slash + 1, '/')) != NULL;) {
        snprintf(parent, sizeof(parent), "%.*s", (int)(slash - path), path);
        mkdir(parent, 0700);
    }

    FILE *file = fopen(path, "we");
    assert_non_null(file);
    fputs(text, file);
    fclose(file);
}

static int quota(const char *cgroup, const char *mountinfo)
{
    put("cgroup", cgroup);
    put("mountinfo", mountinfo);
    return cpus_quota("cgroup", "mountinfo");
}

static void a_quota_is_rounded_up(void **state)
{
    static const struct {
        const char *max;
        int cpus;
    } cases[] = {
        {"1000 100000\n", 1},      {"100000 100000\n", 1},
        {"100001 100000\n", 2},    {"150000 50000\n", 3},
        {"max 100000\n", INT_MAX}, {"100000 0\n", INT_MAX},
        {"100000\n", INT_MAX},     {"", INT_MAX},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        put("v2/cpu.max", cases[i].max);
        assert_int_equal(quota("0::/\n", OTHER_MOUNT V2_MOUNT), cases[i].cpus);
    }
}

static void the_tightest_quota_on_the_way_up_counts(void **state)
{
    put("cpu.max", "100000 100000\n"); /* above the mount point */
    put("v2/pods/cpu.max", "800000 100000\n");
    put("v2/pods/a:b/cpu.max", "300000 100000\n");
    put("v2/pods/a:b/app/cpu.max", "max 100000\n");
    put("v2/pods/a:b/sidecar/cpu.max", "200000 100000\n");

    assert_int_equal(quota("0::/pods/a:b/app\n", V2_MOUNT), 3);
    assert_int_equal(quota("0::/pods/a:b/sidecar\n", V2_MOUNT), 2);
    assert_int_equal(quota("0::/pods/other\n", V2_MOUNT), 8);
    assert_int_equal(quota("0::/\n", V2_MOUNT), INT_MAX);
    assert_int_equal(quota("0::/../outside\n", V2_MOUNT), INT_MAX);
}

static void version_1_is_found_by_its_controller(void **state)
{
    static const char mounts[] =
        V2_MOUNT "31 22 0:27 / set rw - cgroup cgroup rw,cpuset\n"
                 "32 22 0:28 /docker/abc c\\040pu rw master:9 - cgroup cgroup rw,cpuacct,cpu\n";

    put("set/docker/abc/cpu.cfs_quota_us", "100000\n");
    put("set/docker/abc/cpu.cfs_period_us", "100000\n");
    put("c pu/cpu.cfs_quota_us", "250000\n");
    put("c pu/cpu.cfs_period_us", "100000\n");
    put("c pu/app/cpu.cfs_quota_us", "-1\n");
    put("c pu/app/cpu.cfs_period_us", "100000\n");

    assert_int_equal(quota("5:cpuset:/docker/abc\n4:cpu,cpuacct:/docker/abc\n0::/\n", mounts), 3);
    assert_int_equal(quota("4:cpu,cpuacct:/docker/abc/app\n", mounts), 3);
    assert_int_equal(quota("4:cpu,cpuacct:/docker/abcdef\n", mounts), INT_MAX);
    assert_int_equal(quota("5:cpuset:/docker/abc\n", mounts), INT_MAX);
}

static void what_cannot_be_read_sets_no_quota(void **state)
{
    assert_int_equal(cpus_quota("cgroup", "mountinfo"), INT_MAX);
    assert_int_equal(quota("\n0\n0:\n0::/\n1:cpu:/", "\n1 2\n - \n1 2 3 / v1 - cgroup"), INT_MAX);
}

#define IN_SCRATCH(test) cmocka_unit_test_setup_teardown(test, enter_scratch, remove_scratch)

RUN_TESTS(IN_SCRATCH(a_quota_is_rounded_up), IN_SCRATCH(the_tightest_quota_on_the_way_up_counts),
          IN_SCRATCH(version_1_is_found_by_its_controller),
          IN_SCRATCH(what_cannot_be_read_sets_no_quota))
