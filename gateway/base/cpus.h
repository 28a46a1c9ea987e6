/* How many threads this process can keep busy. */
#ifndef IDMUX_BASE_CPUS_H
#define IDMUX_BASE_CPUS_H

int cpus_usable(void);

#endif
