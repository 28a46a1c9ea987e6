/*
 * The clocks of `idmux-test-clock`, which tests can move. The linker sends every call of
 * clock_wall(), clock_steady() and clock_steady_us() here (see --wrap in ld(1)), so that program is
 * made of the same objects as `idmux`, and `idmux` has none of this.
 *
 * IDMUX_TEST_CLOCK names a file that tests/sandbox/clock.py writes. It holds one word for each
 * clock, so that a change is never seen by halves. If the word's lowest bit is set, the clock
 * stands still and the other bits are its reading. If not, they are its lead over the system's
 * clock. Both are in microseconds.
 */
#include <fcntl.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

int64_t movable_wall(void) __asm__("__wrap_clock_wall");
int64_t movable_steady(void) __asm__("__wrap_clock_steady");
int64_t movable_steady_us(void) __asm__("__wrap_clock_steady_us");

static struct {
    _Atomic int64_t wall, steady;
} * words;

__attribute__((constructor)) static void map_words(void)
{
    const char *path = getenv("IDMUX_TEST_CLOCK");
    int fd = path != NULL ? open(path, O_RDONLY | O_CLOEXEC) : -1;

    words = mmap(NULL, sizeof(*words), PROT_READ, MAP_SHARED, fd, 0);
    if (words == MAP_FAILED) {
        fputs("This program is for tests: IDMUX_TEST_CLOCK must name a clock file.\n", stderr);
        _exit(2);
    }
    close(fd);
}

static int64_t microseconds(clockid_t clock, _Atomic int64_t *shared)
{
    int64_t word = atomic_load_explicit(shared, memory_order_relaxed);
    struct timespec now;

    if (word & 1)
        return word >> 1;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000 + (word >> 1);
}

int64_t movable_wall(void)
{
    return microseconds(CLOCK_REALTIME, &words->wall) / 1000;
}

int64_t movable_steady(void)
{
    return movable_steady_us() / 1000;
}

int64_t movable_steady_us(void)
{
    return microseconds(CLOCK_MONOTONIC, &words->steady);
}
