#include "hw/link/frame.h"

#include <string.h>

#define TCP_HEADER_SIZE 6 /* transaction, protocol, length */
#define EXCEPTION_SIZE 3
#define ACKNOWLEDGEMENT_SIZE 6
#define READ_HEAD_SIZE 3
#define COIL_ON 0xFF00

static void put16(uint8_t *bytes, unsigned value)
{
    bytes[0] = (uint8_t)(value >> 8);
    bytes[1] = (uint8_t)value;
}

static uint16_t get16(const uint8_t *bytes)
{
    return (uint16_t)(bytes[0] << 8 | bytes[1]);
}

uint16_t hw_frame_crc(const uint8_t *bytes, size_t length)
{
    uint16_t crc = 0xFFFF;
    for (size_t i = 0; i < length; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++)
            crc = (uint16_t)((crc >> 1) ^ (crc & 1 ? 0xA001 : 0));
    }
    return crc;
}

/* The six bytes that every request starts with, and that a write's acknowledgement repeats. */
static void put_head(uint8_t *out, uint8_t unit, const struct hw_request *request)
{
    unsigned last_field = request->count;
    if (request->function == MODBUS_FC_WRITE_SINGLE_COIL)
        last_field = request->words[0] ? COIL_ON : 0;
    else if (request->function == MODBUS_FC_WRITE_SINGLE_REGISTER)
        last_field = request->words[0];
    out[0] = unit;
    out[1] = request->function;
    put16(out + 2, request->address);
    put16(out + 4, last_field);
}

static size_t put_message(uint8_t *out, uint8_t unit, const struct hw_request *request)
{
    put_head(out, unit, request);
    bool bits = request->function == MODBUS_FC_WRITE_MULTIPLE_COILS;
    if (!bits && request->function != MODBUS_FC_WRITE_MULTIPLE_REGISTERS)
        return ACKNOWLEDGEMENT_SIZE;
    size_t size = (size_t)hw_request_data_size(request);
    out[ACKNOWLEDGEMENT_SIZE] = (uint8_t)size;
    uint8_t *data = out + ACKNOWLEDGEMENT_SIZE + 1;
    memset(data, 0, size);
    for (size_t i = 0; i < request->count; i++) {
        if (!bits)
            put16(data + 2 * i, request->words[i]);
        else if (request->words[i])
            data[i / 8] |= (uint8_t)(1U << (i % 8));
    }
    return ACKNOWLEDGEMENT_SIZE + 1 + size;
}

struct hw_message hw_message_of(uint8_t unit, const struct hw_request *request,
                                uint8_t bytes[HW_MAX_MESSAGE])
{
    return (struct hw_message){bytes, put_message(bytes, unit, request)};
}

void hw_frame_rtu(struct hw_frame *frame, struct hw_message message)
{
    uint16_t crc = hw_frame_crc(message.bytes, message.length);
    memcpy(frame->bytes, message.bytes, message.length);
    frame->bytes[message.length] = (uint8_t)crc;
    frame->bytes[message.length + 1] = (uint8_t)(crc >> 8);
    frame->length = message.length + HW_CRC_SIZE;
}

void hw_frame_tcp(struct hw_frame *frame, uint16_t transaction, struct hw_message message)
{
    put16(frame->bytes, transaction);
    put16(frame->bytes + 2, 0);
    put16(frame->bytes + 4, (unsigned)message.length);
    memcpy(frame->bytes + TCP_HEADER_SIZE, message.bytes, message.length);
    frame->length = TCP_HEADER_SIZE + message.length;
}

struct hw_shape hw_shape_of(uint8_t unit, const struct hw_request *request)
{
    if (hw_request_is_write(request)) {
        struct hw_shape shape = {.head_length = ACKNOWLEDGEMENT_SIZE,
                                 .length = ACKNOWLEDGEMENT_SIZE};
        put_head(shape.head, unit, request);
        return shape;
    }
    int size = hw_request_data_size(request);
    return (struct hw_shape){.head = {unit, request->function, (uint8_t)size},
                             .head_length = READ_HEAD_SIZE,
                             .length = (uint8_t)(READ_HEAD_SIZE + size)};
}

bool hw_shape_equal(const struct hw_shape *a, const struct hw_shape *b)
{
    return memcmp(a->head, b->head, sizeof a->head) == 0;
}

bool hw_shape_fits(const struct hw_shape *shape, struct hw_message message)
{
    if (message.length == EXCEPTION_SIZE)
        return message.bytes[0] == shape->head[0] &&
               message.bytes[1] == (shape->head[1] | HW_EXCEPTION_FLAG);
    return message.length == shape->length &&
           memcmp(message.bytes, shape->head, shape->head_length) == 0;
}

void hw_message_unpack(struct hw_message answer, const struct hw_request *request, uint16_t *words)
{
    const uint8_t *data = answer.bytes + READ_HEAD_SIZE;
    bool bits = hw_request_is_bits(request);
    for (size_t i = 0; i < request->count; i++)
        words[i] = bits ? (data[i / 8] >> (i % 8)) & 1 : get16(data + 2 * i);
}

/* The length of the RTU reply that would start here, CRC included; 0 if none can be made out. */
static size_t announced_length(const uint8_t *bytes, size_t length)
{
    if (length < READ_HEAD_SIZE)
        return 0;
    switch (bytes[1]) {
    case MODBUS_FC_READ_COILS:
    case MODBUS_FC_READ_DISCRETE_INPUTS:
    case MODBUS_FC_READ_HOLDING_REGISTERS:
    case MODBUS_FC_READ_INPUT_REGISTERS:
        return READ_HEAD_SIZE + (size_t)bytes[2] + HW_CRC_SIZE;
    case MODBUS_FC_WRITE_SINGLE_COIL:
    case MODBUS_FC_WRITE_SINGLE_REGISTER:
    case MODBUS_FC_WRITE_MULTIPLE_COILS:
    case MODBUS_FC_WRITE_MULTIPLE_REGISTERS:
        return ACKNOWLEDGEMENT_SIZE + HW_CRC_SIZE;
    default:
        return bytes[1] & HW_EXCEPTION_FLAG ? EXCEPTION_SIZE + HW_CRC_SIZE : 0;
    }
}

static bool agree_so_far(const uint8_t *a, size_t a_length, const uint8_t *b, size_t b_length)
{
    return memcmp(a, b, a_length < b_length ? a_length : b_length) == 0;
}

/* Returns true if the search ends at these bytes, either with a find or to wait for more. */
static bool look_at(const uint8_t *bytes, size_t length, const struct hw_search *search,
                    struct hw_found *found)
{
    const struct hw_frame *echo = search->echo;
    if (echo && agree_so_far(bytes, length, echo->bytes, echo->length)) {
        if (length >= echo->length) {
            found->kind = HW_FOUND_ECHO;
            found->length = echo->length;
            return true;
        }
        if (!search->final)
            return true;
    }
    const struct hw_shape *answer = search->answer;
    size_t whole = announced_length(bytes, length);
    bool expected =
        answer && whole > 0 && agree_so_far(bytes, length, answer->head, answer->head_length);
    if (whole == 0 || whole > length) {
        /* Register values can look like a frame, so an unfinished answer is not searched. */
        found->begun |= expected;
        return expected && !search->final;
    }
    /* The CRC of a frame that ends in its own CRC is 0. */
    if (hw_frame_crc(bytes, whole) != 0) {
        found->damaged |= expected;
        return false;
    }
    found->kind = HW_FOUND_MESSAGE;
    found->length = whole;
    found->message = (struct hw_message){bytes, whole - HW_CRC_SIZE};
    return true;
}

struct hw_found hw_frame_find_rtu(const uint8_t *bytes, size_t length,
                                  const struct hw_search *search)
{
    struct hw_found found = {.kind = HW_FOUND_NOTHING};
    while (found.offset < length &&
           !look_at(bytes + found.offset, length - found.offset, search, &found))
        found.offset++;
    return found;
}

/* Masters built on libmodbus never look at the stated length, so slaves get away with a wrong one:
 * most often they leave the unit out of it, or leave the request's in an exception. */
static size_t true_size(const uint8_t *message, size_t stated)
{
    size_t announced = announced_length(message, READ_HEAD_SIZE);
    bool overrules = announced == stated + 1 + HW_CRC_SIZE || (message[1] & HW_EXCEPTION_FLAG);
    return overrules ? announced - HW_CRC_SIZE : stated;
}

struct hw_found hw_frame_find_tcp(const uint8_t *bytes, size_t length)
{
    struct hw_found found = {.kind = HW_FOUND_NOTHING, .begun = length > 0};
    if (length < TCP_HEADER_SIZE)
        return found;
    size_t stated = get16(bytes + 4);
    struct hw_found broken = {.kind = HW_FOUND_BROKEN_STREAM, .length = length};
    if (get16(bytes + 2) != 0 || stated < EXCEPTION_SIZE - 1 || stated > HW_MAX_MESSAGE)
        return broken;
    if (length < TCP_HEADER_SIZE + READ_HEAD_SIZE)
        return found;
    size_t size = true_size(bytes + TCP_HEADER_SIZE, stated);
    if (size < EXCEPTION_SIZE)
        return broken;
    if (length < TCP_HEADER_SIZE + size)
        return found;
    return (struct hw_found){.kind = HW_FOUND_MESSAGE,
                             .length = TCP_HEADER_SIZE + size,
                             .message = {bytes + TCP_HEADER_SIZE, size},
                             .transaction = get16(bytes),
                             .length_error = (int)stated - (int)size};
}
