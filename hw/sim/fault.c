#include "hw/sim/fault.h"

#include <string.h>

const char *const sim_fault_names[SIM_FAULT_KINDS + 1] = {
    [SIM_SILENT] = "silent",
    [SIM_DISCONNECT] = "disconnect",
    [SIM_EXCEPTION] = "exception",
    [SIM_BUSY] = "busy",
    [SIM_UNANSWERED] = "unanswered",
    [SIM_LATE] = "late",
    [SIM_ECHO] = "echo",
    [SIM_NOISE_BEFORE] = "noise-before",
    [SIM_NOISE_AFTER] = "noise-after",
    [SIM_BAD_CRC] = "bad-crc",
    [SIM_CUT] = "cut",
    [SIM_FOREIGN] = "foreign",
    [SIM_FOREIGN_FIRST] = "foreign-first",
    [SIM_WRONG_ECHO] = "wrong-echo",
    [SIM_CLAMP] = "clamp",
    [SIM_SHORT_LENGTH] = "short-length",
};

bool sim_faults_add(struct sim_faults *faults, const struct sim_fault *fault)
{
    if (faults->count == SIM_MAX_FAULTS)
        return false;
    faults->waiting[faults->count++] = *fault;
    return true;
}

static bool matches(const struct sim_fault *fault, const struct sim_exchange *exchange)
{
    bool needs_write =
        fault->on == SIM_ON_WRITE || fault->kind == SIM_WRONG_ECHO || fault->kind == SIM_CLAMP;

    if (exchange->writes ? fault->on == SIM_ON_READ : needs_write)
        return false;
    return fault->address < 0 ||
           sim_exchange_covers(exchange, exchange->table, fault->address, fault->address);
}

static void add_fault(struct sim_injection *injection, struct sim_fault *fault)
{
    if (fault->skip > 0) {
        fault->skip--;
        return;
    }
    if (fault->times > 0)
        fault->times--;
    injection->has[fault->kind] = true;
    if (!injection->name)
        injection->name = sim_fault_names[fault->kind];
    if (fault->kind == SIM_EXCEPTION)
        injection->exception = (uint8_t)fault->code;
    if (fault->kind == SIM_BUSY)
        injection->exception = MODBUS_EXCEPTION_SLAVE_OR_SERVER_BUSY;
    if (fault->kind == SIM_CLAMP)
        injection->max = (uint16_t)fault->max;
    if (fault->kind == SIM_LATE)
        injection->delay = fault->delay;
}

struct sim_injection sim_faults_inject(struct sim_faults *faults,
                                       const struct sim_exchange *exchange)
{
    struct sim_injection injection = {.max = UINT16_MAX};
    size_t kept = 0;

    for (size_t i = 0; i < faults->count; i++) {
        struct sim_fault fault = faults->waiting[i];

        if (matches(&fault, exchange))
            add_fault(&injection, &fault);
        if (fault.times != 0)
            faults->waiting[kept++] = fault;
    }
    faults->count = kept;
    return injection;
}

static void append_noise(struct sim_burst *out)
{
    static const uint8_t noise[] = {0x00, 0xFF, 0xF8};

    memcpy(out->bytes + out->length, noise, sizeof noise);
    out->length += sizeof noise;
}

/* What it reads differs in every word, so that a master that accepts it shows a wrong value. */
static void append_foreign_reply(const struct sim_exchange *exchange, const struct hw_line *line,
                                 struct sim_burst *out)
{
    struct sim_exchange foreign = *exchange;

    foreign.unit = exchange->unit % 247 + 1;
    for (size_t i = 0; foreign.has_values && !foreign.writes && i < foreign.count; i++)
        foreign.values[i] ^= 0x5555;
    sim_exchange_append_reply(&foreign, line, out);
}

static void append_wrong_echo(const struct sim_exchange *exchange, const struct hw_line *line,
                              struct sim_burst *out)
{
    struct sim_exchange wrong = *exchange;

    wrong.values[0] ^= 1; /* FC05 and FC06 echo the value, the others the count */
    wrong.count++;
    sim_exchange_append_reply(&wrong, line, out);
}

/* The data is damaged rather than the checksum. TCP has none, so there the transaction is wrong. */
static void damage(const struct hw_line *line, size_t start, struct sim_burst *out)
{
    if (hw_line_has_mbap(line)) {
        out->bytes[start] ^= 0x11;
    } else if (line->framing == HW_ASCII) {
        uint8_t *digit = &out->bytes[out->length - SIM_ASCII_TAIL_SIZE - 1];

        *digit = *digit == '0' ? '1' : '0';
    } else {
        out->bytes[out->length - SIM_CRC_SIZE - 1] ^= 0x11;
    }
}

void sim_injection_reply(const struct sim_injection *injection, const struct sim_exchange *exchange,
                         const struct hw_line *line, struct sim_burst *out)
{
    if (injection->has[SIM_NOISE_BEFORE])
        append_noise(out);
    if (injection->has[SIM_FOREIGN_FIRST])
        append_foreign_reply(exchange, line, out);
    size_t start = out->length;

    if (injection->has[SIM_FOREIGN])
        append_foreign_reply(exchange, line, out);
    else if (injection->has[SIM_WRONG_ECHO])
        append_wrong_echo(exchange, line, out);
    else
        sim_exchange_append_reply(exchange, line, out);

    if (injection->has[SIM_BAD_CRC])
        damage(line, start, out);
    if (injection->has[SIM_SHORT_LENGTH] && exchange->exception && hw_line_has_mbap(line))
        out->bytes[start + SIM_TCP_HEADER_SIZE - 1]--;
    if (injection->has[SIM_CUT])
        out->length -= (out->length - start) / 2;
    if (injection->has[SIM_NOISE_AFTER])
        append_noise(out);
}
