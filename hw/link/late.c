#include "hw/link/late.h"

#include <string.h>

#define MEMORY_IN_TIMEOUTS 10
#define SHORTEST_MEMORY (3 * USEC_PER_SEC)

static usec_t memory_for(usec_t timeout)
{
    usec_t memory = MEMORY_IN_TIMEOUTS * timeout;
    return memory > SHORTEST_MEMORY ? memory : SHORTEST_MEMORY;
}

static uint8_t unit_of(const struct hw_owed *owed)
{
    return owed->shape.head[0];
}

static void remove_at(struct hw_late *late, size_t index)
{
    late->count--;
    memmove(&late->owed[index], &late->owed[index + 1],
            (late->count - index) * sizeof late->owed[0]);
}

static void expire(struct hw_late *late, usec_t now)
{
    for (size_t i = late->count; i-- > 0;)
        if (late->owed[i].expires <= now)
            remove_at(late, i);
}

void hw_late_add(struct hw_late *late, const struct hw_shape *shape, usec_t sent, usec_t timeout,
                 bool unsure, usec_t now)
{
    expire(late, now);
    if (late->count == HW_MAX_OWED)
        remove_at(late, 0);
    late->owed[late->count++] = (struct hw_owed){
        .shape = *shape,
        .sent = sent,
        .timeout = timeout,
        .hold_until = now + (unsure ? memory_for(timeout) : timeout),
        .expires = now + memory_for(timeout),
    };
}

bool hw_late_claim(struct hw_late *late, struct hw_message message, usec_t now, usec_t *delay)
{
    expire(late, now);
    size_t match = 0;
    while (match < late->count && !hw_shape_fits(&late->owed[match].shape, message))
        match++;
    if (match == late->count)
        return false;

    late->claimed++;
    *delay = now - late->owed[match].sent;
    for (size_t i = match + 1; i-- > 0;)
        if (unit_of(&late->owed[i]) == message.bytes[0])
            remove_at(late, i);
    return true;
}

void hw_late_forget_unit(struct hw_late *late, uint8_t unit)
{
    for (size_t i = late->count; i-- > 0;)
        if (unit_of(&late->owed[i]) == unit)
            remove_at(late, i);
}

void hw_late_forget_shape(struct hw_late *late, const struct hw_shape *shape)
{
    for (size_t i = late->count; i-- > 0;)
        if (hw_shape_equal(&late->owed[i].shape, shape))
            remove_at(late, i);
}

usec_t hw_late_hold_until(const struct hw_late *late, uint8_t unit)
{
    usec_t until = 0;
    for (size_t i = 0; i < late->count; i++)
        if (unit_of(&late->owed[i]) == unit && late->owed[i].hold_until > until)
            until = late->owed[i].hold_until;
    return until;
}

const struct hw_owed *hw_late_find(const struct hw_late *late, const struct hw_shape *shape,
                                   usec_t now)
{
    for (size_t i = late->count; i-- > 0;)
        if (late->owed[i].expires > now && hw_shape_equal(&late->owed[i].shape, shape))
            return &late->owed[i];
    return NULL;
}
