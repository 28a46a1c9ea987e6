/* How many threads this process can keep busy. */
#ifndef IDMUX_BASE_CPUS_H
#define IDMUX_BASE_CPUS_H

/*
 * The CPUs that the process may run on, or its quota if that is less. The first call, which is the
 * main thread's, settles the answer.
 */
int cpus_usable(void);

/*
 * The tightest CPU quota of a process's cgroup and of those above it, rounded up to whole CPUs, or
 * INT_MAX if there is none. The arguments are paths of the process's files in /proc: see
 * cgroups(7) and proc(5). Whatever cannot be read sets no quota.
 */
int cpus_quota(const char *cgroup_file, const char *mountinfo_file);

#endif
