#include "hw/sim/exchange.h"

#include <string.h>

#define COIL_ON 0xFF00
#define EXCEPTION_FLAG 0x80
#define FIXED_MESSAGE_SIZE 6 /* unit, function, address, and a count or value */

struct function {
    enum sdt_table table;
    uint16_t max_count; /* 0 for a function that we lack */
    bool writes;
};

static const struct function functions[UINT8_MAX + 1] = {
    [MODBUS_FC_READ_COILS] = {SDT_COIL, MODBUS_MAX_READ_BITS, false},
    [MODBUS_FC_READ_DISCRETE_INPUTS] = {SDT_DISCRETE_INPUT, MODBUS_MAX_READ_BITS, false},
    [MODBUS_FC_READ_HOLDING_REGISTERS] = {SDT_HOLDING_REGISTER, MODBUS_MAX_READ_REGISTERS, false},
    [MODBUS_FC_READ_INPUT_REGISTERS] = {SDT_INPUT_REGISTER, MODBUS_MAX_READ_REGISTERS, false},
    [MODBUS_FC_WRITE_SINGLE_COIL] = {SDT_COIL, 1, true},
    [MODBUS_FC_WRITE_SINGLE_REGISTER] = {SDT_HOLDING_REGISTER, 1, true},
    [MODBUS_FC_WRITE_MULTIPLE_COILS] = {SDT_COIL, MODBUS_MAX_WRITE_BITS, true},
    [MODBUS_FC_WRITE_MULTIPLE_REGISTERS] = {SDT_HOLDING_REGISTER, MODBUS_MAX_WRITE_REGISTERS, true},
};

static uint16_t crc_of(const uint8_t *bytes, size_t length)
{
    uint16_t crc = 0xFFFF;

    for (size_t i = 0; i < length; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc & 1 ? crc >> 1 ^ 0xA001 : crc >> 1;
    }
    return crc;
}

static uint16_t word_at(const uint8_t *bytes)
{
    return bytes[0] << 8 | bytes[1];
}

static size_t data_size(const struct sim_exchange *exchange)
{
    return sdt_table_is_bits(exchange->table) ? (exchange->count + 7) / 8 : exchange->count * 2;
}

/* A message is unit, function and data. Gives its size as far as `length` bytes show it. */
static size_t message_size(const uint8_t *message, size_t length)
{
    const struct function *function = &functions[message[1]];

    if (!function->writes || function->max_count == 1)
        return FIXED_MESSAGE_SIZE;
    return FIXED_MESSAGE_SIZE + 1 + (length > FIXED_MESSAGE_SIZE ? message[FIXED_MESSAGE_SIZE] : 0);
}

static uint8_t decode_single_write(struct sim_exchange *exchange, uint16_t value)
{
    exchange->count = 1;
    if (exchange->table == SDT_COIL && value != 0 && value != COIL_ON)
        return MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE;
    exchange->values[0] = exchange->table == SDT_COIL ? value == COIL_ON : value;
    exchange->has_values = true;
    return 0;
}

static uint8_t decode_multiple_write(struct sim_exchange *exchange, const uint8_t *data,
                                     size_t size)
{
    if (size != data_size(exchange))
        return MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE;
    for (size_t i = 0; i < exchange->count; i++)
        exchange->values[i] =
            exchange->table == SDT_COIL ? data[i / 8] >> i % 8 & 1 : word_at(data + 2 * i);
    exchange->has_values = true;
    return 0;
}

/* Returns the exception, if any. */
static uint8_t decode(struct sim_exchange *exchange, const uint8_t *message, size_t length)
{
    const struct function *function = &functions[message[1]];

    exchange->unit = message[0];
    exchange->function = message[1];
    exchange->table = function->table;
    exchange->writes = function->writes;
    if (function->max_count == 0)
        return MODBUS_EXCEPTION_ILLEGAL_FUNCTION;
    if (length != message_size(message, length))
        return MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE;
    exchange->address = word_at(message + 2);
    if (function->max_count == 1)
        return decode_single_write(exchange, word_at(message + 4));
    exchange->count = word_at(message + 4);
    if (exchange->count == 0 || exchange->count > function->max_count)
        return MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE;
    if (exchange->address + exchange->count > UINT16_MAX + 1)
        return MODBUS_EXCEPTION_ILLEGAL_DATA_ADDRESS;
    if (!function->writes)
        return 0;
    return decode_multiple_write(exchange, message + FIXED_MESSAGE_SIZE + 1,
                                 message[FIXED_MESSAGE_SIZE]);
}

static enum sim_parse parse_rtu(struct sim_exchange *exchange, const uint8_t *bytes, size_t length,
                                size_t *size)
{
    if (length < 2 + SIM_CRC_SIZE)
        return SIM_INCOMPLETE;
    /* Only its CRC shows where a request of an unknown function ends. */
    bool known = functions[bytes[1]].max_count != 0;

    *size = known ? message_size(bytes, length) + SIM_CRC_SIZE : length;
    if (*size > MODBUS_RTU_MAX_ADU_LENGTH)
        return SIM_GARBAGE;
    if (length < *size)
        return SIM_INCOMPLETE;
    if (crc_of(bytes, *size) != 0)
        return known ? SIM_GARBAGE : SIM_INCOMPLETE;
    exchange->exception = decode(exchange, bytes, *size - SIM_CRC_SIZE);
    return SIM_REQUEST;
}

static const char hex_digits[] = "0123456789ABCDEF";

static enum sim_parse parse_ascii(struct sim_exchange *exchange, const uint8_t *bytes,
                                  size_t length, size_t *size)
{
    const uint8_t *end = memchr(bytes, '\n', length);
    uint8_t message[SIM_MAX_FRAME / 2] = {0};
    uint8_t sum = 0;

    if (bytes[0] != ':' || (!end && length >= SIM_MAX_FRAME))
        return SIM_GARBAGE;
    if (!end)
        return SIM_INCOMPLETE;
    *size = (size_t)(end - bytes) + 1;
    if (*size < 1 + 4 + SIM_ASCII_TAIL_SIZE || *size > SIM_MAX_FRAME || *size % 2 == 0 ||
        end[-1] != '\r')
        return SIM_GARBAGE;
    size_t digits = *size - 3;

    for (size_t i = 0; i < digits; i++) {
        const char *digit = memchr(hex_digits, bytes[1 + i], sizeof hex_digits - 1);

        if (!digit)
            return SIM_GARBAGE;
        message[i / 2] = (uint8_t)(message[i / 2] << 4 | (digit - hex_digits));
        sum += i % 2 ? message[i / 2] : 0;
    }
    if (sum != 0)
        return SIM_GARBAGE;
    exchange->exception = decode(exchange, message, digits / 2 - 1);
    return SIM_REQUEST;
}

static enum sim_parse parse_tcp(struct sim_exchange *exchange, const uint8_t *bytes, size_t length,
                                size_t *size)
{
    if (length < SIM_TCP_HEADER_SIZE)
        return SIM_INCOMPLETE;
    size_t message_length = word_at(bytes + 4);

    *size = SIM_TCP_HEADER_SIZE + message_length;
    if (word_at(bytes + 2) != 0 || message_length < 2 || *size > MODBUS_TCP_MAX_ADU_LENGTH)
        return SIM_GARBAGE;
    if (length < *size)
        return SIM_INCOMPLETE;
    exchange->transaction = word_at(bytes);
    exchange->exception = decode(exchange, bytes + SIM_TCP_HEADER_SIZE, message_length);
    return SIM_REQUEST;
}

enum sim_parse sim_exchange_parse(struct sim_exchange *exchange, const struct hw_line *line,
                                  const uint8_t *bytes, size_t length, size_t *size)
{
    memset(exchange, 0, sizeof *exchange);
    if (hw_line_has_mbap(line))
        return parse_tcp(exchange, bytes, length, size);
    return (line->framing == HW_ASCII ? parse_ascii : parse_rtu)(exchange, bytes, length, size);
}

static void put_byte(struct sim_burst *out, unsigned byte)
{
    out->bytes[out->length++] = (uint8_t)byte;
}

static void put_word(struct sim_burst *out, unsigned word)
{
    put_byte(out, word >> 8);
    put_byte(out, word);
}

static void put_values(struct sim_burst *out, const struct sim_exchange *exchange)
{
    put_byte(out, data_size(exchange));
    for (size_t i = 0; i < exchange->count; i++) {
        if (!sdt_table_is_bits(exchange->table)) {
            put_word(out, exchange->values[i]);
            continue;
        }
        if (i % 8 == 0)
            put_byte(out, 0);
        out->bytes[out->length - 1] |= (exchange->values[i] & 1) << i % 8;
    }
}

static void put_message(struct sim_burst *out, const struct sim_exchange *exchange)
{
    put_byte(out, exchange->unit);
    put_byte(out, exchange->function | (exchange->exception ? EXCEPTION_FLAG : 0));
    if (exchange->exception) {
        put_byte(out, exchange->exception);
    } else if (!exchange->writes) {
        put_values(out, exchange);
    } else {
        put_word(out, exchange->address);
        if (exchange->function == MODBUS_FC_WRITE_SINGLE_COIL)
            put_word(out, exchange->values[0] ? COIL_ON : 0);
        else if (exchange->function == MODBUS_FC_WRITE_SINGLE_REGISTER)
            put_word(out, exchange->values[0]);
        else
            put_word(out, exchange->count);
    }
}

static void put_ascii(struct sim_burst *out, const struct sim_exchange *exchange)
{
    struct sim_burst message = {0};
    unsigned sum = 0;

    put_message(&message, exchange);
    for (size_t i = 0; i < message.length; i++)
        sum += message.bytes[i];
    put_byte(&message, 0U - sum);
    put_byte(out, ':');
    for (size_t i = 0; i < message.length; i++) {
        put_byte(out, (uint8_t)hex_digits[message.bytes[i] >> 4]);
        put_byte(out, (uint8_t)hex_digits[message.bytes[i] & 0xF]);
    }
    put_byte(out, '\r');
    put_byte(out, '\n');
}

void sim_exchange_append_reply(const struct sim_exchange *exchange, const struct hw_line *line,
                               struct sim_burst *out)
{
    bool tcp = hw_line_has_mbap(line);

    if (line->framing == HW_ASCII) {
        put_ascii(out, exchange);
        return;
    }
    if (tcp) {
        put_word(out, exchange->transaction);
        put_word(out, 0);
        put_word(out, 0);
    }
    size_t start = out->length;

    put_message(out, exchange);
    if (tcp) {
        out->bytes[start - 1] = (uint8_t)(out->length - start);
    } else {
        uint16_t crc = crc_of(out->bytes + start, out->length - start);

        put_byte(out, crc);
        put_byte(out, crc >> 8);
    }
}

bool sim_exchange_covers(const struct sim_exchange *exchange, enum sdt_table table, unsigned first,
                         unsigned last)
{
    return exchange->table == table && exchange->address <= last &&
           first < (unsigned)exchange->address + exchange->count;
}
