/* Modbus ASCII: a colon, the message and its LRC as pairs of hex digits, then CR LF. */
#include "hw/link/frame.h"

#include <string.h>

#define SHORTEST_MESSAGE 3 /* an exception */

static uint8_t sum_of(const uint8_t *bytes, size_t length)
{
    unsigned sum = 0;
    for (size_t i = 0; i < length; i++)
        sum += bytes[i];
    return (uint8_t)sum;
}

static void put_hex(struct hw_frame *frame, uint8_t byte)
{
    static const char digits[] = "0123456789ABCDEF";
    frame->bytes[frame->length++] = (uint8_t)digits[byte >> 4];
    frame->bytes[frame->length++] = (uint8_t)digits[byte & 0xF];
}

void hw_frame_ascii(struct hw_frame *frame, struct hw_message message)
{
    frame->length = 0;
    frame->bytes[frame->length++] = ':';
    for (size_t i = 0; i < message.length; i++)
        put_hex(frame, message.bytes[i]);
    put_hex(frame, (uint8_t)-sum_of(message.bytes, message.length));
    frame->bytes[frame->length++] = '\r';
    frame->bytes[frame->length++] = '\n';
}

/* -1 for what is no digit. The standard has capitals only, but not every slave knows. */
static int digit_of(uint8_t character)
{
    if (character >= '0' && character <= '9')
        return character - '0';
    character |= 'a' - 'A';
    return character >= 'a' && character <= 'f' ? character - 'a' + 10 : -1;
}

size_t hw_frame_unhex(const uint8_t *text, size_t length, uint8_t *bytes, size_t size)
{
    size_t count = 0;
    for (; count < size && 2 * count + 1 < length; count++) {
        int high = digit_of(text[2 * count]);
        int low = digit_of(text[2 * count + 1]);
        if (high < 0 || low < 0)
            break;
        bytes[count] = (uint8_t)(high << 4 | low);
    }
    return count;
}

/* `text` starts with a colon. Returns true if the search ends here, with a find. */
static bool look_at(const uint8_t *text, size_t length, const struct hw_search *search,
                    struct hw_found *found)
{
    const struct hw_frame *echo = search->echo;
    if (echo && length >= echo->length && memcmp(text, echo->bytes, echo->length) == 0) {
        found->kind = HW_FOUND_ECHO;
        found->length = echo->length;
        return true;
    }
    uint8_t *bytes = search->decoded;
    size_t count = hw_frame_unhex(text + 1, length - 1, bytes, HW_MAX_MESSAGE + 1);
    size_t end = 1 + 2 * count;
    const struct hw_shape *answer = search->answer;
    bool expected = answer && count >= answer->head_length &&
                    memcmp(bytes, answer->head, answer->head_length) == 0;
    if (length - end < 2) {
        found->begun |= answer != NULL;
        return false;
    }
    if (text[end] != '\r' || text[end + 1] != '\n' || count <= SHORTEST_MESSAGE ||
        sum_of(bytes, count) != 0) {
        found->damaged |= expected && memchr(text + end, '\n', length - end);
        return false;
    }
    found->kind = HW_FOUND_MESSAGE;
    found->length = end + 2;
    found->message = (struct hw_message){bytes, count - 1};
    return true;
}

struct hw_found hw_frame_find_ascii(const uint8_t *bytes, size_t length,
                                    const struct hw_search *search)
{
    struct hw_found found = {.kind = HW_FOUND_NOTHING};
    while (found.offset < length &&
           (bytes[found.offset] != ':' ||
            !look_at(bytes + found.offset, length - found.offset, search, &found)))
        found.offset++;
    return found;
}
