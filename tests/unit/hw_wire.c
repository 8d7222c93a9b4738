#include "tests/unit/hw_wire.h"

#include "hw/link/frame.h"
#include "tests/unit/hw_profile.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

uint16_t wire_get(const struct wire *wire, int id, enum sdt_table table, unsigned address)
{
    const struct wire_slave *slave = &wire->slaves[id];
    for (size_t i = slave->written_count; i-- > 0;)
        if (slave->written[i].table == table && slave->written[i].address == address)
            return slave->written[i].value;
    if (address == WIRE_CLOCK_ADDRESS)
        return (uint16_t)(wire->now / MS);
    uint16_t value = (uint16_t)(address * 31 + (unsigned)id * 7919 + table * 1009 + 1);
    return sdt_table_is_bits(table) ? value % 3 == 0 : value;
}

void wire_set(struct wire *wire, int id, enum sdt_table table, unsigned address, uint16_t value)
{
    struct wire_slave *slave = &wire->slaves[id];
    size_t i = 0;
    while (i < slave->written_count &&
           (slave->written[i].table != table || slave->written[i].address != address))
        i++;
    assert(i < COUNT(slave->written));
    slave->written_count += i == slave->written_count;
    slave->written[i].table = table;
    slave->written[i].address = (uint16_t)address;
    slave->written[i].value = value;
}

void wire_emit(struct wire *wire, usec_t start, const uint8_t *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        struct wire_byte byte = {start + hw_line_time(&wire->line, (int)i + 1), bytes[i]};
        assert(wire->coming_count < COUNT(wire->coming));
        size_t at = wire->coming_count++;
        for (; at > 0 && wire->coming[at - 1].at > byte.at; at--)
            wire->coming[at] = wire->coming[at - 1];
        wire->coming[at] = byte;
    }
}

static unsigned get16(const uint8_t *bytes)
{
    return (unsigned)bytes[0] << 8 | bytes[1];
}

static enum sdt_table table_of(uint8_t function)
{
    if (function <= 4)
        return (enum sdt_table)(function - 1);
    return function == 5 || function == 15 ? SDT_COIL : SDT_HOLDING_REGISTER;
}

static bool refuses(const struct wire_slave *slave, const struct hw_request *request)
{
    unsigned end = (unsigned)request->address + request->count;
    for (const struct sdt_range *hole = slave->holes; hole < slave->holes + slave->hole_count;
         hole++)
        if (hole->table == table_of(request->function) && hole->first < end &&
            request->address <= hole->last)
            return true;
    if (slave->block && !hw_request_is_write(request) &&
        (request->count != slave->block || request->address % slave->block))
        return true;
    return (slave->limit && request->count > slave->limit) ||
           (request->address < slave->border && slave->border < end);
}

static size_t answer_read(const struct wire *wire, int id, const struct hw_request *request,
                          uint8_t *out)
{
    enum sdt_table table = table_of(request->function);
    out[2] = (uint8_t)hw_request_data_size(request);
    for (unsigned i = 0; i < request->count; i++) {
        unsigned value = wire_get(wire, id, table, request->address + i);
        if (sdt_table_is_bits(table)) {
            out[3 + i / 8] |= (uint8_t)(value << i % 8);
        } else {
            out[3 + 2 * i] = (uint8_t)(value >> 8);
            out[4 + 2 * i] = (uint8_t)value;
        }
    }
    return 3U + out[2];
}

static void apply_write(struct wire *wire, int id, const struct hw_request *request,
                        const uint8_t *in)
{
    for (unsigned i = 0; i < request->count; i++) {
        unsigned value = get16(in + 4);
        if (request->function == 5)
            value = value == 0xFF00;
        else if (request->function == 15)
            value = in[7 + i / 8] >> i % 8 & 1;
        else if (request->function == 16)
            value = get16(in + 7 + 2 * i);
        wire_set(wire, id, table_of(request->function), request->address + i, (uint16_t)value);
    }
}

static enum wire_fault next_fault(struct wire *wire, struct wire_slave *slave)
{
    unsigned number = ++slave->requests;
    if (slave->fault_skip > 0) {
        slave->fault_skip--;
        return FAULT_NONE;
    }
    if (slave->fault_times == 0 || (slave->fault_every && number % slave->fault_every) ||
        (slave->fault_percent && quick_random(&wire->seed, 100) >= slave->fault_percent))
        return FAULT_NONE;
    slave->fault_times -= slave->fault_times > 0;
    if (slave->fault == FAULT_ANY)
        return (enum wire_fault)(1 + quick_random(&wire->seed, FAULT_ANY - 1));
    return slave->fault;
}

static size_t seal(uint8_t *bytes, size_t length)
{
    uint16_t crc = hw_frame_crc(bytes, length);
    bytes[length] = (uint8_t)crc;
    bytes[length + 1] = (uint8_t)(crc >> 8);
    return length + 2;
}

/* Gives the time at which it ends. */
static usec_t speak(struct wire *wire, usec_t at, const uint8_t *bytes, size_t length)
{
    wire_emit(wire, at, bytes, length);
    return at + hw_line_time(&wire->line, (int)length);
}

static usec_t send_reply(struct wire *wire, usec_t at, enum wire_fault fault, uint8_t *out,
                         size_t length)
{
    static const uint8_t noise[] = {0x00, 0xFF, 0x01, 0x03};
    if (fault == FAULT_STRANGER_FIRST || fault == FAULT_STRANGER_ONLY) {
        uint8_t other[MODBUS_MAX_ADU_LENGTH];
        memcpy(other, out, length);
        other[0] = 250;
        other[length - 1] ^= 0x55;
        at = speak(wire, at, other, seal(other, length));
        if (fault == FAULT_STRANGER_ONLY)
            return at;
    }
    if (fault == FAULT_WRONG_ACKNOWLEDGEMENT && length == 6 && out[1] > 4)
        out[5] ^= 1;
    length = seal(out, length);
    if (fault == FAULT_BAD_CRC)
        out[length - 3] ^= 0x10;
    if (fault == FAULT_NOISE)
        at = speak(wire, at, noise, sizeof noise);
    at = speak(wire, at, out, fault == FAULT_CUT ? length - 2 : length);
    return fault == FAULT_NOISE ? speak(wire, at, noise, 1) : at;
}

static void serve(struct wire *wire, struct wire_frame *frame, const uint8_t *in)
{
    struct wire_slave *slave = &wire->slaves[frame->slave];
    if (!slave->alive || frame->silence < slave->needs_silence ||
        (slave->busy_until > frame->start && !slave->queues))
        return;
    enum wire_fault fault = next_fault(wire, slave);
    frame->refused = refuses(slave, &frame->request);
    int exception = frame->refused ? slave->refusal : 0;
    if (fault == FAULT_BUSY || fault == FAULT_EXCEPTION)
        exception = fault == FAULT_BUSY ? 6 : slave->fault_exception;
    if (fault == FAULT_LOST || exception == SILENCE)
        return;

    uint8_t out[MODBUS_MAX_ADU_LENGTH] = {in[0], in[1]};
    size_t length = 6;
    if (exception) {
        out[1] |= 0x80;
        out[2] = (uint8_t)exception;
        length = 3;
    } else if (hw_request_is_write(&frame->request)) {
        if (!slave->drops_writes)
            apply_write(wire, frame->slave, &frame->request, in);
        memcpy(out, in, length);
    } else {
        length = answer_read(wire, frame->slave, &frame->request, out);
    }
    usec_t at = frame->end > slave->busy_until ? frame->end : slave->busy_until;
    at += fault == FAULT_LATE ? slave->lateness : slave->turnaround;
    if (fault == FAULT_LATE && slave->lateness_spread_ms)
        at += quick_random(&wire->seed, slave->lateness_spread_ms) * MS;
    frame->end = slave->busy_until = send_reply(wire, at, fault, out, length);
}

static bool wire_send(struct hw_port *port, const uint8_t *bytes, size_t length,
                      struct hw_result *result)
{
    struct wire *wire = (struct wire *)port;
    (void)result;
    assert(wire->open && hw_frame_crc(bytes, length) == 0);
    if ((wire->frame_count & (wire->frame_count - 1)) == 0) {
        struct wire_frame *more = realloc(wire->frames, (2 * wire->frame_count + 1) * sizeof *more);
        assert(more);
        wire->frames = more;
    }
    struct wire_frame *frame = &wire->frames[wire->frame_count++];
    unsigned count = bytes[1] == 5 || bytes[1] == 6 ? 1 : get16(bytes + 4);
    *frame = (struct wire_frame){
        .start = wire->now,
        .end = wire->now + hw_line_time(&wire->line, (int)length),
        .silence = wire->now - wire->last_byte,
        .slave = bytes[0],
        .request = {bytes[1], (uint16_t)get16(bytes + 2), (uint16_t)count, NULL},
    };
    wire->last_byte = frame->end;
    if (wire->echoes)
        wire_emit(wire, wire->now, bytes, length);
    for (int id = 1; frame->slave == 0 && id < (int)COUNT(wire->slaves); id++)
        if (wire->slaves[id].alive)
            apply_write(wire, id, &frame->request, bytes);
    serve(wire, frame, bytes);
    return true;
}

static bool fail_if_unplugged(const struct wire *wire, struct hw_result *result)
{
    if (wire->unplugged)
        hw_result_fail(result, HW_LINK_DOWN, "unplugged");
    return wire->unplugged;
}

static int wire_receive(struct hw_port *port, uint8_t *bytes, size_t size, usec_t until,
                        bool wakeable, struct hw_result *result)
{
    struct wire *wire = (struct wire *)port;
    if (wire->open && fail_if_unplugged(wire, result))
        return HW_PORT_FAILED;
    if (wire->hangs_up_at && wire->hangs_up_at <= wire->now) {
        wire->hangs_up_at = 0;
        hw_result_fail(result, HW_LINK_DOWN, "hung up");
        return HW_PORT_FAILED;
    }
    usec_t next = wire->open && wire->coming_count > 0 ? wire->coming[0].at : USEC_NEVER;
    usec_t woken = wakeable ? wire->wake_at : USEC_NEVER;
    usec_t first = next < until ? next : until;
    first = woken < first ? woken : first;
    if (first > wire->now)
        wire->now = first;
    if (woken <= wire->now)
        return HW_PORT_WOKEN;
    size_t length = 0;
    while (wire->open && length < size && length < wire->coming_count &&
           wire->coming[length].at <= wire->now) {
        wire->last_byte = wire->coming[length].at;
        bytes[length] = wire->coming[length].value;
        length++;
    }
    wire->coming_count -= length;
    memmove(wire->coming, wire->coming + length, wire->coming_count * sizeof wire->coming[0]);
    return (int)length;
}

static bool wire_open(struct hw_port *port, struct hw_result *result)
{
    struct wire *wire = (struct wire *)port;
    wire->open_attempts++;
    wire->open = !fail_if_unplugged(wire, result);
    return wire->open;
}

static void wire_close(struct hw_port *port)
{
    struct wire *wire = (struct wire *)port;
    wire->open = false;
    wire->coming_count = 0;
}

static usec_t wire_now(struct hw_port *port)
{
    return ((struct wire *)port)->now;
}

static void wire_destroy(struct hw_port *port)
{
    free(((struct wire *)port)->frames);
    free(port);
}

struct wire *wire_new(int baud, char parity)
{
    struct wire *wire = calloc(1, sizeof *wire);
    assert(wire);
    wire->port =
        (struct hw_port){wire_open, wire_close, wire_send, wire_receive, wire_now, wire_destroy};
    wire->line =
        (struct hw_line){.baud = baud, .parity = parity, .stop_bits = 1, .strategy = HW_OPTIMAL};
    wire->now = SEC;
    wire->wake_at = USEC_NEVER;
    return wire;
}

struct wire_slave *wire_add(struct wire *wire, int id)
{
    wire->slaves[id] = (struct wire_slave){
        .alive = true, .turnaround = 5 * MS, .refusal = 2, .fault_exception = 4};
    return &wire->slaves[id];
}

void wire_hole(struct wire_slave *slave, enum sdt_table table, unsigned first, unsigned last)
{
    assert(slave->hole_count < COUNT(slave->holes));
    slave->holes[slave->hole_count++] = (struct sdt_range){table, (uint16_t)first, (uint16_t)last};
}

void wire_fault(struct wire_slave *slave, enum wire_fault fault, int times)
{
    slave->fault = fault;
    slave->fault_times = times;
}
