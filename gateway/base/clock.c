#include "gateway/base/clock.h"

#include <string.h>
#include <time.h>

#include "gateway/base/mem.h"

static int64_t microseconds(clockid_t clock)
{
    struct timespec now;

    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

int64_t clock_wall(void)
{
    return microseconds(CLOCK_REALTIME) / 1000;
}

int64_t clock_steady(void)
{
    return microseconds(CLOCK_MONOTONIC) / 1000;
}

int64_t clock_steady_us(void)
{
    return microseconds(CLOCK_MONOTONIC);
}

static bool take_number(const char **text, int width, int max, int *value)
{
    *value = 0;
    for (int i = 0; i < width; i++, (*text)++) {
        if (**text < '0' || **text > '9')
            return false;
        *value = *value * 10 + (**text - '0');
    }
    return *value <= max;
}

static bool take_one_of(const char **text, const char *choices)
{
    if (**text == '\0' || strchr(choices, **text) == NULL)
        return false;
    (*text)++;
    return true;
}

static bool take_day(const char **text, int64_t *time)
{
    int year, month, day;

    if (!take_number(text, 4, 9999, &year) || !take_one_of(text, "-") ||
        !take_number(text, 2, 12, &month) || !take_one_of(text, "-") ||
        !take_number(text, 2, 31, &day))
        return false;

    /* timegm() carries 30 February into March, which gives it away. */
    struct tm date = {.tm_year = year - 1900, .tm_mon = month - 1, .tm_mday = day};
    *time = SECONDS(timegm(&date));
    return date.tm_mon == month - 1 && date.tm_mday == day;
}

bool date_parse_day(const char *text, int64_t *time)
{
    return take_day(&text, time) && *text == '\0';
}

bool date_parse_offset(const char *text, int *offset)
{
    int sign = *text == '-' ? -1 : 1, hours = 0, minutes = 0;

    if (!take_one_of(&text, "Zz")) {
        if (!take_one_of(&text, "+-") || !take_number(&text, 2, 23, &hours))
            return false;
        if ((take_one_of(&text, ":") || *text != '\0') && !take_number(&text, 2, 59, &minutes))
            return false;
    }
    *offset = sign * (hours * 60 + minutes);
    return *text == '\0';
}

bool date_parse(const char *text, int assumed_offset, int64_t *time)
{
    int hour, minute, second, millisecond = 0, offset = assumed_offset;
    int64_t day;

    if (!take_day(&text, &day) || !take_one_of(&text, "Tt ") || !take_number(&text, 2, 23, &hour) ||
        !take_one_of(&text, ":") || !take_number(&text, 2, 59, &minute) ||
        !take_one_of(&text, ":") || !take_number(&text, 2, 60, &second))
        return false;

    if (take_one_of(&text, ".")) {
        if (*text < '0' || *text > '9')
            return false;
        for (int scale = 100; *text >= '0' && *text <= '9'; text++, scale /= 10)
            millisecond += (*text - '0') * scale;
    }
    if (*text != '\0' ? !date_parse_offset(text, &offset) : offset == DATE_ZONE_REQUIRED)
        return false;

    *time = day + HOURS(hour) + MINUTES(minute - offset) + SECONDS(second) + millisecond;
    return *time <= TIME_MAX;
}

static void put_number(char *out, int width, int value)
{
    for (; width > 0; value /= 10)
        out[--width] = (char)('0' + value % 10);
}

/* The access log calls this for each request, and gmtime_r() takes a process-wide lock. */
char *date_format_ms(char out[DATE_SIZE], int64_t time)
{
    static _Thread_local struct tm date;
    static _Thread_local time_t dated = -1;

    time = MIN(MAX(time, 0), TIME_MAX);

    time_t second = (time_t)(time / 1000);
    if (second != dated) {
        gmtime_r(&second, &date);
        dated = second;
    }

    memcpy(out, "YYYY-MM-DDThh:mm:ss.fffZ", sizeof("YYYY-MM-DDThh:mm:ss.fffZ"));
    put_number(out, 4, date.tm_year + 1900);
    put_number(out + 5, 2, date.tm_mon + 1);
    put_number(out + 8, 2, date.tm_mday);
    put_number(out + 11, 2, date.tm_hour);
    put_number(out + 14, 2, date.tm_min);
    put_number(out + 17, 2, date.tm_sec);
    put_number(out + 20, 3, (int)(time % 1000));
    return out;
}

char *date_format(char out[DATE_SIZE], int64_t time)
{
    char *fraction = strchr(date_format_ms(out, time), '.');

    if (strcmp(fraction, ".000Z") == 0)
        memcpy(fraction, "Z", sizeof("Z"));
    return out;
}
