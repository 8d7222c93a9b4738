#include "hw/poll/read_back.h"

#include "sdt/codec.h"

#include <stdio.h>
#include <stdlib.h>

/* A first reading that comes later than this is no read-back: the value may have moved on. */
#define LATEST_FIRST_READING (30 * USEC_PER_SEC)

static const unsigned repeat_after_ms[] = {250, 250, 500, 1000, 1000, 1000};
#define REPEATS (sizeof repeat_after_ms / sizeof repeat_after_ms[0])

void hw_read_back_free(struct hw_read_back *read_back)
{
    free(read_back->expected);
}

bool hw_read_back_reserve(struct hw_read_back *read_back, size_t count)
{
    size_t needed = read_back->count + count;
    if (needed <= read_back->capacity)
        return true;
    struct hw_expected *more = realloc(read_back->expected, needed * sizeof *more);
    if (!more)
        return false;
    read_back->expected = more;
    read_back->capacity = needed;
    return true;
}

void hw_read_back_expect(struct hw_read_back *read_back, const struct hw_write *write,
                         bool acknowledged, usec_t now)
{
    if (!write->point->readable)
        return;
    size_t at = 0;
    while (at < read_back->count && read_back->expected[at].write.point != write->point)
        at++;
    read_back->count += at == read_back->count;
    read_back->expected[at] = (struct hw_expected){
        .write = *write, .acknowledged = acknowledged, .written = now, .due = USEC_NEVER};
}

static bool agrees(const struct hw_write *write, const struct hw_reading *reading)
{
    const struct sdt_point *point = write->point;
    uint16_t mask = point->mask ? point->mask : UINT16_MAX;
    struct hw_write written = *write;
    char reason[SDT_REASON_SIZE];

    if (point->type == SDT_DATE_TIME)
        return sdt_clock_ran_on(point, write->words, reading->words);
    if (point->exponent &&
        !sdt_encode_with_exponent(point, reading->words + point->length, written.words, reason))
        return false;
    for (size_t i = 0; i < point->length; i++)
        if ((written.words[i] ^ reading->words[i]) & mask)
            return false;
    return true;
}

static void report(const struct hw_expected *expected, const struct hw_reading *reading,
                   const struct hw_sink *sink)
{
    const struct sdt_point *point = reading->point;
    char value[SDT_VALUE_SIZE];
    char message[HW_MESSAGE_SIZE];
    (void)snprintf(message, sizeof message,
                   "the write of %s/%s was acknowledged, but %lld s later the slave shows %.40s; "
                   "check the range that it takes, and that the setting is not locked",
                   point->module->name, point->name,
                   (long long)((reading->taken - expected->written) / USEC_PER_SEC),
                   sdt_decode(point, reading->words, value) ? value : "no value");
    sink->event(sink->context, HW_WRITE_NOT_KEPT, message);
}

/* Returns true once nothing more is expected of the point. */
static bool settle(struct hw_expected *expected, const struct hw_reading *reading,
                   const struct hw_sink *sink)
{
    if (reading->status == HW_OK && agrees(&expected->write, reading))
        return true;
    if (expected->repeats == 0 && reading->taken > expected->written + LATEST_FIRST_READING)
        return true;
    if (expected->due != USEC_NEVER && reading->taken < expected->due)
        return false; /* a poll that came in between */
    if (expected->repeats < REPEATS) {
        expected->due = reading->taken + repeat_after_ms[expected->repeats++] * USEC_PER_MS;
        return false;
    }
    if (reading->status == HW_OK && expected->acknowledged)
        report(expected, reading, sink);
    return true;
}

void hw_read_back_compare(struct hw_read_back *read_back, const struct hw_reading *readings,
                          size_t count, const struct hw_sink *sink)
{
    for (size_t at = read_back->count; at-- > 0;) {
        struct hw_expected *expected = &read_back->expected[at];
        size_t i = 0;
        while (i < count && readings[i].point != expected->write.point)
            i++;
        if (i < count && settle(expected, &readings[i], sink))
            *expected = read_back->expected[--read_back->count];
    }
}

usec_t hw_read_back_due(const struct hw_read_back *read_back)
{
    usec_t due = USEC_NEVER;
    for (size_t i = 0; i < read_back->count; i++)
        if (read_back->expected[i].due < due)
            due = read_back->expected[i].due;
    return due;
}

void hw_read_back_take(struct hw_read_back *read_back, usec_t now, bool *modules)
{
    for (size_t i = 0; i < read_back->count; i++) {
        struct hw_expected *expected = &read_back->expected[i];
        if (expected->due <= now) {
            modules[expected->write.point->module->index] = true;
            expected->due = USEC_NEVER;
        }
    }
}
